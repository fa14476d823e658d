#include "metad/store/record_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/statvfs.h>

#include <algorithm>

#include "base/bytes.h"
#include "base/system/still_at.h"

namespace tierfs::metad {
namespace {

// Landing a file takes about 1 KiB of records.
constexpr uint64_t kReserveBytes = 8 * kMiB;
// In small steps, since whoever filled the disk may take what we leave.
constexpr off_t kSpendBytes = 64 * kKiB;

Fd CreateRecordFile(const std::filesystem::path& path) {
  return Fd(open(path.c_str(), O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR));
}

Error CannotWrite(const std::filesystem::path& path) {
  if (errno == EDQUOT) errno = ENOSPC;
  return Errno("write the state folder's " + path.string());
}

bool CopyWhole(const Fd& from, const Fd& to) {
  for (off_t offset = 0;;) {
    const ssize_t count = TEMP_FAILURE_RETRY(sendfile(to.get(), from.get(), &offset, kMiB));
    if (count <= 0) return count == 0;
  }
}

}  // namespace

void RecordFile::Append(std::string_view bytes) {
  const MutexLock lock(mutex_);
  owed_ += bytes;
}

Result<> RecordFile::Settle() {
  const MutexLock lock(mutex_);
  if (!fd_.valid()) fd_ = CreateRecordFile(path_);
  if (!fd_.valid() && (errno == ENOENT || errno == ENOTDIR)) fd_ = Fd(memfd_create("records", MFD_CLOEXEC));
  if (!fd_.valid()) return CannotWrite(path_);
  while (!owed_.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(write(fd_.get(), owed_.data(), owed_.size()));
    if (count < 0) return CannotWrite(path_);
    owed_.erase(0, static_cast<size_t>(count));
  }
  return {};
}

// Not under the lock, so that appends go on meanwhile.
Result<> RecordFile::Sync() {
  MutexLock lock(mutex_);
  const int fd = fd_.get();
  lock.unlock();
  if (fd >= 0 && TEMP_FAILURE_RETRY(fdatasync(fd)) != 0) return Errno("sync the state folder");
  return {};
}

void RecordFile::NoteRenamed(std::filesystem::path path) {
  const MutexLock lock(mutex_);
  path_ = std::move(path);
}

bool RecordFile::Intact() const {
  const MutexLock lock(mutex_);
  return !fd_.valid() || IsStillAt(fd_.get(), path_);
}

Result<> RecordFile::PutBack() {
  const MutexLock lock(mutex_);
  const std::filesystem::path draft = path_.parent_path() / "draft";
  const Fd copy = CreateRecordFile(draft);
  if (copy.valid() && CopyWhole(fd_, copy) && fdatasync(copy.get()) == 0 &&
      rename(draft.c_str(), path_.c_str()) == 0 && dup3(copy.get(), fd_.get(), O_CLOEXEC) >= 0)
    return {};
  const Error error = CannotWrite(path_);
  unlink(draft.c_str());
  return error;
}

std::string RecordFile::Alias() const {
  const MutexLock lock(mutex_);
  return fmt::format("/proc/self/fd/{}", fd_.get());
}

void DiskReserve::Take(const std::filesystem::path& folder) {
  const MutexLock lock(mutex_);
  file_ = Fd(open(folder.c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, S_IRUSR | S_IWUSR));
  struct statvfs space{};
  if (fstatvfs(file_.get(), &space) != 0) return;
  const auto bytes = static_cast<off_t>(std::min(kReserveBytes, space.f_bavail * space.f_frsize / 4));
  if (fallocate(file_.get(), 0, 0, bytes) == 0) whole_bytes_ = left_bytes_ = bytes;
}

bool DiskReserve::Spend() {
  const MutexLock lock(mutex_);
  if (left_bytes_ == 0) return false;
  left_bytes_ -= std::min(left_bytes_, kSpendBytes);
  return ftruncate(file_.get(), left_bytes_) == 0;
}

bool DiskReserve::Refill() {
  const MutexLock lock(mutex_);
  if (left_bytes_ == whole_bytes_) return true;
  // On some file systems an allocation that fails takes long, and keeps a part.
  struct statvfs space{};
  if (fstatvfs(file_.get(), &space) != 0 ||
      static_cast<off_t>(space.f_bavail * space.f_frsize) < whole_bytes_ - left_bytes_ + kSpendBytes ||
      fallocate(file_.get(), 0, 0, whole_bytes_) != 0)
    return false;
  left_bytes_ = whole_bytes_;
  return true;
}

uint64_t DiskReserve::left_bytes() {
  const MutexLock lock(mutex_);
  return static_cast<uint64_t>(left_bytes_);
}

}  // namespace tierfs::metad
