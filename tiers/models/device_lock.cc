#include "tiers/models/device_lock.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include "base/env/blocking.h"
#include "base/env/thread.h"
#include "base/units.h"

namespace tierfs::tiers {
namespace {

using std::filesystem::path;

constexpr Duration kRetryInterval = std::chrono::milliseconds(5);
constexpr int kLockFileFlags = O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;

Error TryAgain(std::string reason) { return Explained(EAGAIN, std::move(reason)); }

Result<Fd> CreateLockFile(const path& name) {
  Fd file(open(name.c_str(), kLockFileFlags | O_CREAT | O_EXCL, 0666));
  if (!file.valid() && errno == EEXIST) return TryAgain("it keeps being replaced; try again");
  if (!file.valid() || fchmod(file.get(), 0666) != 0) return Errno("create the lock " + name.string());
  return file;
}

// In a sticky directory, the kernel may refuse O_CREAT on another user's file.
Result<Fd> OpenLockFile(const path& name) {
  struct stat attr{};
  if (lstat(name.c_str(), &attr) != 0) return CreateLockFile(name);
  if (!S_ISREG(attr.st_mode)) {
    return Explained(EPERM, "the lock " + name.string() + " is not a plain file; have it removed");
  }
  Fd file(open(name.c_str(), kLockFileFlags));
  if (file.valid()) return file;
  // Its maker may be about to undo its umask.
  if (errno == EACCES) return TryAgain("you may not write it; have its owner run chmod 666 on it");
  if (errno == ENOENT) return CreateLockFile(name);
  return Errno("open the lock " + name.string());
}

Result<Fd> TryLockDevice(const path& name) {
  Fd file = TRY(OpenLockFile(name));
  const Result<> locked = TryLockFile(file, name);
  if (locked.code() == EAGAIN)
    return TryAgain("another job holds it; try again, or end that job if it hangs");
  TRY(locked);
  return file;
}

}  // namespace

Result<> TryLockFile(const Fd& file, const path& name) {
  struct flock lock{.l_type = F_WRLCK, .l_whence = SEEK_SET};
  if (fcntl(file.get(), F_OFD_SETLK, &lock) == 0) return {};
  if (errno == EAGAIN || errno == EACCES) return Error{.code = EAGAIN};
  const Error error = Errno("lock " + name.string());
  return Explained(error.code, error.Message() + "; a shared tier needs a file system with fcntl locks");
}

Result<Fd> LockDevice(const path& directory, Duration patience) {
  AboutToBlock();
  const path name = directory / kDeviceLockName;
  const Instant deadline = Clock::Now() + patience;
  while (true) {
    Result<Fd> lock = TryLockDevice(name);
    if (lock.code() != EAGAIN) return lock;
    if (Clock::Now() >= deadline) {
      return Explained(ETIMEDOUT, fmt::format("waited {} for the lock {}: {}", FormatDuration(patience),
                                              name.string(), lock.error().Message()));
    }
    SleepFor(kRetryInterval);
  }
}

}  // namespace tierfs::tiers
