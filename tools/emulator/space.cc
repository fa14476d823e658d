#include "tools/emulator/space.h"

#include <algorithm>
#include <utility>

#include "base/bytes.h"

namespace tierfs::fs::emulator {
namespace {

uint64_t AllocatedBytes(const struct stat& file) { return static_cast<uint64_t>(file.st_blocks) * S_BLKSIZE; }

// What the file would still lack to be whole, if it reached `end`.
uint64_t UnallocatedBytes(const struct stat& file, uint64_t end) {
  return Excess(std::max<uint64_t>(file.st_size, end), AllocatedBytes(file));
}

}  // namespace

void Space::Survey(const std::filesystem::path& dir) {
  namespace files = std::filesystem;
  if (!limited()) return;
  const MutexLock lock(mutex_);
  std::error_code error;
  for (files::recursive_directory_iterator entry(dir, files::directory_options::skip_permission_denied,
                                                 error);
       entry != end(entry); entry.increment(error)) {
    if (struct stat file{}; lstat(entry->path().c_str(), &file) == 0) Count(file);
  }
}

void Space::Recount(int file) {
  if (!limited()) return;
  const MutexLock lock(mutex_);
  if (struct stat attr{}; fstat(file, &attr) == 0) Count(attr);
}

void Space::Count(const struct stat& file) {
  const uint64_t bytes = S_ISREG(file.st_mode) && file.st_nlink > 0 ? AllocatedBytes(file) : 0;
  used_bytes_ += bytes - std::exchange(counted_bytes_[file.st_ino], bytes);
  if (bytes == 0) counted_bytes_.erase(file.st_ino);
}

bool Space::Fits(uint64_t bytes) const { return !limited() || used_bytes_ + bytes <= capacity_bytes_; }

bool Space::AdmitsWrite(const struct stat& file, uint64_t offset, uint64_t size) const {
  // Within the file's size, the blocks may be reserved already, and must then be granted on a full device.
  const uint64_t growth = std::min(size, Excess(offset + size, file.st_size));
  const uint64_t lacking = UnallocatedBytes(file, offset + size);
  return lacking == 0 || Fits(std::min(growth, lacking));
}

bool Space::AdmitsReserving(const struct stat& file, uint64_t offset, uint64_t size) const {
  return Fits(std::min(size, UnallocatedBytes(file, offset + size)));
}

void Space::Limit(struct statvfs& space) const {
  if (!limited() || space.f_frsize == 0) return;
  space.f_blocks = capacity_bytes_ / space.f_frsize;
  space.f_bfree = Excess(capacity_bytes_, used_bytes_) / space.f_frsize;
  space.f_bavail = std::min(space.f_bavail, space.f_bfree);
}

}  // namespace tierfs::fs::emulator
