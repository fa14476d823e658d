#include "test/fs/fault.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <condition_variable>
#include <cstdio>
#include <mutex>
#include <string>
#include <vector>

#include "base/system/fd.h"
#include "test/fs/reference/driver.h"

namespace tierfs::test {
namespace {

class Faults {
 public:
  uint64_t Add(const std::string& dir, Fault::Calls calls, int error) {
    const std::lock_guard lock(mutex_);
    rules_.push_back({.dir = dir, .calls = calls, .error = error});
    ++active_;
    return rules_.size() - 1;
  }

  void End(uint64_t id) {
    const std::lock_guard lock(mutex_);
    if (!std::exchange(rules_[id].ended, true)) --active_;
    ended_.notify_all();
  }

  uint64_t Hits(uint64_t id) {
    const std::lock_guard lock(mutex_);
    return rules_[id].hits;
  }

  [[nodiscard]] bool any() const { return active_ > 0; }

  // Sets errno if the call is to fail.
  bool Strike(Fault::Calls calls, int fd) {
    if (active_ == 0) return false;
    std::error_code ignored;
    const std::string path = std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(fd), ignored);
    std::unique_lock lock(mutex_);
    // NOLINTNEXTLINE(modernize-loop-convert): rules may be added during the wait.
    for (size_t id = 0; id < rules_.size(); ++id) {
      if (rules_[id].ended || rules_[id].calls != calls || !IsWithin(path, rules_[id].dir)) continue;
      ++rules_[id].hits;
      if (rules_[id].error == Fault::kOnlyCounted) continue;
      if (rules_[id].error == Fault::kLate) {
        if (rules_[id].hits % 7 == 0) ended_.wait_for(lock, std::chrono::milliseconds(30));
        continue;
      }
      if (rules_[id].error != Fault::kNoAnswer) {
        errno = rules_[id].error;
        return true;
      }
      ended_.wait(lock, [&] { return rules_[id].ended; });
    }
    return false;
  }

 private:
  struct Rule {
    std::string dir;
    Fault::Calls calls = Fault::Calls::kWrites;
    int error = 0;
    bool ended = false;
    uint64_t hits = 0;
  };

  std::atomic<int> active_ = 0;
  std::mutex mutex_;
  std::condition_variable ended_;
  std::vector<Rule> rules_;
};

// Never destroyed, since libraries make these calls while the program exits.
Faults& TheFaults() {
  static auto* const faults = new Faults;
  return *faults;
}

template <typename Return, typename... Rest>
Return UnlessStruck(Fault::Calls calls, long number, int fd, Rest... rest) {
  return TheFaults().Strike(calls, fd) ? -1 : static_cast<Return>(syscall(number, fd, rest...));
}

struct stat RawStat(int dir, const char* name) {
  struct stat attr{};
  syscall(SYS_newfstatat, dir, name, &attr, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW);
  return attr;
}

void RoundIfStruck(int fd, struct stat& attr) {
  if (TheFaults().Strike(Fault::Calls::kFractions, fd))
    attr.st_atim.tv_nsec = attr.st_mtim.tv_nsec = attr.st_ctim.tv_nsec = 0;
}

bool CrossingIsStruck(int dir, const char* name, int to_dir) {
  if (!TheFaults().any() || RawStat(dir, "").st_ino == RawStat(to_dir, "").st_ino) return false;
  return TheFaults().Strike(Fault::Calls::kCrossings, dir) ||
         (S_ISDIR(RawStat(dir, name).st_mode) && TheFaults().Strike(Fault::Calls::kDirectoryCrossings, dir));
}

}  // namespace

Fault::Fault(const std::filesystem::path& dir, Calls calls, int error)
    : id_(TheFaults().Add(dir, calls, error)) {}

void Fault::End() { TheFaults().End(id_); }  // NOLINT(readability-make-member-function-const)

uint64_t Fault::hits() const { return TheFaults().Hits(id_); }

}  // namespace tierfs::test

// NOLINTBEGIN(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)
using tierfs::test::UnlessStruck;
using enum tierfs::test::Fault::Calls;

ssize_t pwrite(int fd, const void* data, size_t size, off_t offset) {
  return UnlessStruck<ssize_t>(kWrites, SYS_pwrite64, fd, data, size, offset);
}
int fallocate(int fd, int mode, off_t offset, off_t size) {
  return UnlessStruck<int>(kWrites, SYS_fallocate, fd, mode, offset, size);
}
ssize_t pread(int fd, void* data, size_t size, off_t offset) {
  return UnlessStruck<ssize_t>(kReads, SYS_pread64, fd, data, size, offset);
}
int fstatat(int dir, const char* name, struct stat* attr, int flags) noexcept {
  if (syscall(SYS_newfstatat, dir, name, attr, flags) != 0) return -1;
  if (gettid() != getpid()) tierfs::test::TheFaults().Strike(kStats, dir);
  tierfs::test::RoundIfStruck(dir, *attr);
  return 0;
}
int fstat(int fd, struct stat* attr) noexcept {
  if (syscall(SYS_fstat, fd, attr) != 0) return -1;
  tierfs::test::RoundIfStruck(fd, *attr);
  return 0;
}
int chmod(const char* path, mode_t mode) noexcept {
  const tierfs::Fd file(open(path, O_PATH | O_CLOEXEC));
  if (tierfs::test::TheFaults().Strike(kModes, file.get())) return -1;
  return static_cast<int>(syscall(SYS_fchmodat, AT_FDCWD, path, mode));
}
int linkat(int dir, const char* name, int to_dir, const char* to_name, int flags) noexcept {
  if (tierfs::test::CrossingIsStruck(dir, name, to_dir)) return -1;
  return static_cast<int>(syscall(SYS_linkat, dir, name, to_dir, to_name, flags));
}
int fsync(int fd) { return UnlessStruck<int>(kSyncs, SYS_fsync, fd); }
int fdatasync(int fd) { return UnlessStruck<int>(kSyncs, SYS_fdatasync, fd); }
int mkdirat(int dir, const char* name, mode_t mode) noexcept {
  return UnlessStruck<int>(kNames, SYS_mkdirat, dir, name, mode);
}
int unlinkat(int dir, const char* name, int flags) noexcept {
  return UnlessStruck<int>(kNames, SYS_unlinkat, dir, name, flags);
}
int renameat2(int dir, const char* name, int to_dir, const char* to_name, unsigned flags) noexcept {
  if (tierfs::test::CrossingIsStruck(dir, name, to_dir)) return -1;
  return UnlessStruck<int>(kNames, SYS_renameat2, dir, name, to_dir, to_name, flags);
}
int renameat(int dir, const char* name, int to_dir, const char* to_name) noexcept {
  return renameat2(dir, name, to_dir, to_name, 0);
}
// NOLINTEND(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)
