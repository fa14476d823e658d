#include <fcntl.h>

#include <algorithm>
#include <vector>

#include "base/env/blocking.h"
#include "tiers/backing/backing_dir.h"
#include "tiers/backing/backing_server.h"
#include "tiers/io/posix_io.h"

namespace tierfs::tiers {
namespace {

Result<> WriteZeros(const BackingFile& file, uint64_t begin, uint64_t end) {
  std::vector<char> zeros(std::min(kMiB, end - begin));
  for (uint64_t offset = begin; offset < end; offset += zeros.size()) {
    const IoRequest request = file.Aim({.kind = IoRequest::Kind::kWrite,
                                        .offset = offset,
                                        .data = zeros.data(),
                                        .size = std::min<uint64_t>(zeros.size(), end - offset)});
    TRY(CheckWhole(request, TransferNow(request)));
  }
  return {};
}

}  // namespace

BackingFile::BackingFile(Fd fd) : BackingFile(std::move(fd), std::make_shared<BackingServer>()) {}

BackingFile::BackingFile(Fd fd, std::shared_ptr<BackingServer> server)
    : fd_(std::move(fd)), server_(std::move(server)) {
  if (!server_->emulated) return;
  if (const Result<struct stat> attr = server_->system.Stat(fd_.get(), ".")) inode_ = attr->st_ino;
}

IoRequest BackingFile::Aim(IoRequest request) const {
  request.fd = fd();
  request.device = server_->emulated.get();
  request.file = inode_;
  request.target = server_->system.io_target();
  request.slow = true;
  return request;
}

Result<struct stat> BackingFile::Stat() const {
  AboutToBlock();
  ++server_->requests;
  return server_->system.Stat(fd(), ".");
}

Result<> BackingFile::Truncate(uint64_t size) const { return server_->AskToWrite()->Truncate(fd(), size); }

Result<> BackingFile::PunchHole(uint64_t offset, uint64_t size) const {
  if (size == 0) return {};
  if (Result<> punched = server_->AskToWrite()->PunchHole(fd(), offset, size); punched.code() != EOPNOTSUPP)
    return punched;
  const auto file_size = static_cast<uint64_t>(TRY(Stat()).st_size);
  if (offset >= file_size) return {};
  // The range need not be aligned.
  const int flags = fcntl(fd(), F_GETFL);
  const bool direct = flags >= 0 && (flags & O_DIRECT) != 0;
  if (direct && !SetDirect(false)) return Errno("punch a hole");
  auto written = WriteZeros(*this, offset, offset + std::min(size, file_size - offset));
  if (direct) std::ignore = SetDirect(true);
  return written;
}

Result<uint64_t> BackingFile::Seek(uint64_t offset, int whence) const {
  AboutToBlock();
  return server_->system.Seek(fd(), offset, whence);
}

bool BackingFile::SetDirect(bool direct) const {
  const int flags = fcntl(fd(), F_GETFL);
  return flags >= 0 && fcntl(fd(), F_SETFL, direct ? flags | O_DIRECT : flags & ~O_DIRECT) == 0;
}

Result<> BackingFile::SetAttrs(const AttrUpdate& update) const {
  return server_->AskToWrite()->SetAttrs(fd(), update);
}

Result<> BackingFile::Sync() const { return server_->AskToWrite()->Sync(fd()); }

}  // namespace tierfs::tiers
