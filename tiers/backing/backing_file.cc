#include <fcntl.h>

#include <algorithm>
#include <vector>

#include "base/env/blocking.h"
#include "tiers/backing/backing_dir.h"
#include "tiers/backing/backing_server.h"
#include "tiers/backing/inode_attrs.h"
#include "tiers/io/posix_io.h"

namespace tierfs::tiers {
namespace {

Result<> WriteZeros(int fd, uint64_t begin, uint64_t end) {
  std::vector<char> zeros(std::min(kMiB, end - begin));
  for (uint64_t offset = begin; offset < end; offset += zeros.size()) {
    const IoRequest request{IoRequest::Kind::kWrite, fd, offset, zeros.data(),
                            std::min<uint64_t>(zeros.size(), end - offset)};
    TRY(CheckWhole(request, TransferNow(request)));
  }
  return {};
}

}  // namespace

BackingFile::BackingFile(Fd fd) : BackingFile(std::move(fd), std::make_shared<BackingServer>()) {}

BackingFile::BackingFile(Fd fd, std::shared_ptr<BackingServer> server)
    : fd_(std::move(fd)), server_(std::move(server)) {
  if (struct stat attr{}; server_->emulated && fstat(fd_.get(), &attr) == 0) inode_ = attr.st_ino;
}

IoRequest BackingFile::Aim(IoRequest request) const {
  request.fd = fd();
  request.device = server_->emulated.get();
  request.file = inode_;
  request.slow = true;
  return request;
}

Result<struct stat> BackingFile::Stat() const {
  AboutToBlock();
  ++server_->requests;
  struct stat attr{};
  if (fstat(fd(), &attr) != 0) return Errno("stat");
  return attr;
}

Result<> BackingFile::Truncate(uint64_t size) const {
  AboutToBlock();
  const EmulatedRequest asked = server_->Ask({.writes = true});
  if (TEMP_FAILURE_RETRY(ftruncate(fd(), static_cast<off_t>(size))) != 0) return Errno("truncate");
  return {};
}

Result<> BackingFile::PunchHole(uint64_t offset, uint64_t size) const {
  if (size == 0) return {};
  AboutToBlock();
  const EmulatedRequest asked = server_->Ask({.writes = true});
  if (TEMP_FAILURE_RETRY(fallocate(fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                   static_cast<off_t>(offset), static_cast<off_t>(size))) == 0) {
    return {};
  }
  if (errno != EOPNOTSUPP && errno != ENOSYS) return Errno("punch a hole");
  const auto file_size = static_cast<uint64_t>(TRY(Stat()).st_size);
  if (offset >= file_size) return {};
  // The range need not be aligned.
  const bool direct = (fcntl(fd(), F_GETFL) & O_DIRECT) != 0;
  if (direct && !SetDirect(false)) return Errno("punch a hole");
  auto written = WriteZeros(fd(), offset, offset + std::min(size, file_size - offset));
  if (direct) std::ignore = SetDirect(true);
  return written;
}

Result<uint64_t> BackingFile::Seek(uint64_t offset, int whence) const {
  AboutToBlock();
  const off_t found = lseek(fd(), static_cast<off_t>(offset), whence);
  if (found < 0) return Errno(errno == ENXIO ? "" : "seek");
  return static_cast<uint64_t>(found);
}

bool BackingFile::SetDirect(bool direct) const {
  const int flags = fcntl(fd(), F_GETFL);
  return flags >= 0 && fcntl(fd(), F_SETFL, direct ? flags | O_DIRECT : flags & ~O_DIRECT) == 0;
}

Result<> BackingFile::SetAttrs(const AttrUpdate& update) const {
  AboutToBlock();
  const EmulatedRequest asked = server_->Ask({.writes = true});
  return SetAttrsOf(fd(), update);
}

Result<> BackingFile::Sync() const {
  AboutToBlock();
  const EmulatedRequest asked = server_->Ask({.writes = true});
  if (TEMP_FAILURE_RETRY(fsync(fd())) != 0) return Errno("fsync");
  return {};
}

}  // namespace tierfs::tiers
