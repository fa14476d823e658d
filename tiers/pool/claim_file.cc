#include "tiers/pool/claim_file.h"

#include <endian.h>
#include <fcntl.h>
#include <fmt/core.h>

#include <array>
#include <bit>

#include "base/bytes.h"
#include "tiers/io/posix_io.h"
#include "tiers/models/device_lock.h"

namespace tierfs::tiers {
namespace {

using std::filesystem::path;

constexpr std::array<char, 8> kMagic{'t', 'i', 'e', 'r', 'f', 's', 'C', 'L'};
constexpr uint32_t kVersion = 1;
constexpr int kOpenFlags = O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;

// Little-endian. Every version keeps the capacity where it is, so that old jobs respect new ones.
struct Header {
  std::array<char, 8> magic{};
  uint32_t version = 0;
  uint32_t chunk_bytes = 0;
  uint64_t capacity_bytes = 0;
  std::array<char, 40> unused{};
};
using HeaderBytes = std::array<char, ClaimFile::kHeaderBytes>;

Result<> TransferWhole(const IoRequest& request) { return CheckWhole(request, TransferNow(request)); }

bool ReadWhole(const Fd& file, uint64_t offset, MutableBytes out) {
  return TransferWhole({IoRequest::Kind::kRead, file.get(), offset, out.data(), out.size()}).ok();
}

}  // namespace

bool ClaimFile::Shape::valid() const {
  return std::has_single_bit(chunk_bytes) && chunk_bytes >= kPageBytes && chunks() <= kMaxChunks;
}

path ClaimFile::PathFor(const path& pool) { return path(pool) += kSuffix; }

Error ClaimFile::Failure(std::string_view verb) const {
  const int code = errno;
  return {.code = code, .context = fmt::format("{} the claim {}", verb, PathFor(pool_).string())};
}

Result<ClaimFile> ClaimFile::Own(const path& pool, Shape shape) {
  ClaimFile claim(pool);
  claim.shape_ = shape;
  claim.version_ = kVersion;
  const path name = PathFor(pool);
  // Private until it is locked, since a reader could hold the lock off.
  claim.fd_ = Fd(open(name.c_str(), O_RDWR | O_CREAT | O_EXCL | kOpenFlags, 0600));
  const bool created = claim.fd_.valid();
  if (!created && errno == EEXIST) claim.fd_ = Fd(open(name.c_str(), O_RDWR | kOpenFlags));
  if (!claim.fd_.valid()) return claim.Failure("open");
  Result<> ready = claim.Lock();
  if (ready) ready = claim.Reset();
  if (ready) return claim;
  if (created) std::ignore = claim.Remove();
  return ready.error();
}

Result<> ClaimFile::Lock() {
  const path name = PathFor(pool_);
  if (fstat(fd_.get(), &attr_) != 0) return Failure("stat");
  if (!S_ISREG(attr_.st_mode) || attr_.st_uid != geteuid() || attr_.st_nlink > 1) {
    return Explained(EPERM, "the claim " + name.string() +
                                " is not a plain file of your own; remove it or choose another directory");
  }
  Result<> locked = TryLockFile(fd_, name);
  if (locked.code() != EAGAIN) return locked;
  return Explained(EBUSY, "the claim " + name.string() + " is held by a running job; unmount that one first");
}

// Every mark is written, so that changing one later needs no space. Old marks go before the header changes
// their meaning.
Result<> ClaimFile::Reset() {
  TRY(WriteMarks(0, std::string(shape_.chunks(), kUnmarked)));
  if (ftruncate(fd_.get(), static_cast<off_t>(kHeaderBytes + shape_.chunks())) != 0) return Failure("resize");
  TRY(Sync());
  const auto header = std::bit_cast<HeaderBytes>(
      Header{kMagic, htole32(kVersion), htole32(shape_.chunk_bytes), htole64(shape_.capacity_bytes)});
  TRY(Write(0, {header.data(), header.size()}));
  if (fchmod(fd_.get(), 0644) != 0) return Failure("set the mode of");
  return Sync();
}

std::optional<ClaimFile> ClaimFile::Inspect(const path& pool) {
  ClaimFile claim(pool);
  claim.fd_ = Fd(open(PathFor(pool).c_str(), O_RDONLY | kOpenFlags));
  if (!claim.fd_.valid() || fstat(claim.fd_.get(), &claim.attr_) != 0) return std::nullopt;
  HeaderBytes bytes{};
  if (!S_ISREG(claim.attr_.st_mode) || !ReadWhole(claim.fd_, 0, bytes)) return std::nullopt;
  const auto header = std::bit_cast<Header>(bytes);
  if (header.magic != kMagic) return std::nullopt;
  claim.version_ = le32toh(header.version);
  claim.shape_ = {le64toh(header.capacity_bytes), le32toh(header.chunk_bytes)};
  return claim;
}

// Only a write lock stands in the way of a read lock, and only the owner can take one.
bool ClaimFile::OwnerLives() const {
  struct flock lock{.l_type = F_RDLCK, .l_whence = SEEK_SET};
  return fcntl(fd_.get(), F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
}

std::optional<std::string> ClaimFile::ReadMarks() const {
  if (version_ != kVersion || !shape_.valid()) return std::nullopt;
  if (attr_.st_nlink != 1 || (attr_.st_mode & (S_IWGRP | S_IWOTH)) != 0) return std::nullopt;
  if (static_cast<uint64_t>(attr_.st_size) != kHeaderBytes + shape_.chunks()) return std::nullopt;
  std::string marks(shape_.chunks(), kUnmarked);
  if (!ReadWhole(fd_, kHeaderBytes, marks)) return std::nullopt;
  return marks;
}

Result<> ClaimFile::Write(uint64_t offset, std::string_view bytes) {
  // A write only reads it.
  char* data = const_cast<char*>(bytes.data());
  const Result<> written = TransferWhole({IoRequest::Kind::kWrite, fd_.get(), offset, data, bytes.size()});
  if (written) return {};
  return Error{.code = written.code(), .context = "write the claim " + PathFor(pool_).string()};
}

Result<> ClaimFile::WriteMarks(uint64_t first_chunk, std::string_view marks) {
  return Write(kHeaderBytes + first_chunk, marks);
}

Result<> ClaimFile::Sync() {
  if (TEMP_FAILURE_RETRY(fdatasync(fd_.get())) != 0) return Failure("sync");
  return {};
}

Result<> ClaimFile::Remove() {
  if (unlink(PathFor(pool_).c_str()) != 0 && errno != ENOENT) return Failure("remove");
  return {};
}

}  // namespace tierfs::tiers
