#include "fs/self_copy/read_lease.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/syscall.h>

#include <algorithm>
#include <fstream>
#include <iterator>
#include <sstream>

#include "base/system/read_file.h"
#include "base/text.h"

namespace tierfs::fs {
namespace {

std::vector<std::string> WordsOf(std::string_view line) {
  std::istringstream stream{std::string(line)};
  return {std::istream_iterator<std::string>(stream), {}};
}

// How /proc/locks names the file, which need not agree with stat. Its line in fdinfo is
// "lock: 1: LEASE BREAKING UNLCK pid device:inode 0 EOF".
std::string LockedFileOf(int fd) {
  constexpr size_t kFile = 6;
  std::ifstream info(fmt::format("/proc/self/fdinfo/{}", fd));
  for (std::string line; std::getline(info, line);) {
    const std::vector<std::string> words = WordsOf(line);
    if (words.size() > kFile && words[0] == "lock:") return words[kFile];
  }
  return {};
}

// Each waiter follows the lease that it waits for, which may be another process's lease on the same file:
// "1: -> LEASE BREAKER WRITE pid <none>:0 0 EOF". None if the file is not listed.
std::optional<std::vector<pid_t>> WaitersIn(std::string_view locks, const std::string& file) {
  constexpr size_t kFileOrWaiter = 5;
  std::optional<std::vector<pid_t>> waiters;
  bool below_file = false;
  for (const std::string_view line : Split(locks, '\n')) {
    const std::vector<std::string> words = WordsOf(line);
    if (words.size() <= kFileOrWaiter) continue;
    if (words[1] != "->") below_file = words[1] == "LEASE" && words[kFileOrWaiter] == file;
    if (below_file && !waiters) waiters.emplace();
    if (below_file && words[1] == "->")
      waiters->push_back(static_cast<pid_t>(std::strtol(words[kFileOrWaiter].c_str(), nullptr, 10)));
  }
  return waiters;
}

// By the calls that its threads are in: "number first second third ...".
bool OnlyAppends(pid_t pid) {
  bool appends = false;
  std::error_code error;
  for (std::filesystem::directory_iterator thread(fmt::format("/proc/{}/task", pid), error), end;
       !error && thread != end; thread.increment(error)) {
    const Result<std::string> call = ReadSmallFile(thread->path() / "syscall", kPageBytes);
    const std::vector<std::string> words = WordsOf(call ? *call : "");
    if (words.size() <= 3 || words[0] != std::to_string(SYS_openat)) continue;
    const uint64_t flags = std::strtoull(words[3].c_str(), nullptr, 0);
    if ((flags & O_ACCMODE) == O_RDONLY) continue;
    if ((flags & (O_APPEND | O_TRUNC)) != O_APPEND) return false;
    appends = true;
  }
  return appends;
}

}  // namespace

Result<std::unique_ptr<ReadLease>> ReadLease::Take(BackingFilePtr file, pid_t listener) {
  // The end of a lease forgets both of these.
  const f_owner_ex owner{F_OWNER_TID, listener};
  if (fcntl(file->fd(), F_SETSIG, kSignal) != 0 || fcntl(file->fd(), F_SETOWN_EX, &owner) != 0 ||
      fcntl(file->fd(), F_SETLEASE, F_RDLCK) != 0) {
    return Errno("take a lease");
  }
  return std::unique_ptr<ReadLease>(new ReadLease(std::move(file)));
}

Duration ReadLease::BreakTime() {
  int seconds = 0;
  if (!(std::ifstream("/proc/sys/fs/lease-break-time") >> seconds)) seconds = 45;  // The kernel's default.
  return seconds > 0 ? Duration(std::chrono::seconds(seconds)) : Duration(std::chrono::years(1));
}

// Others may go on using the descriptor.
ReadLease::~ReadLease() { fcntl(file_->fd(), F_SETLEASE, F_UNLCK); }

bool ReadLease::broken() const { return fcntl(file_->fd(), F_GETLEASE) != F_RDLCK; }

std::optional<std::vector<ReadLease::Breaker>> ReadLease::Breakers() const {
  const Result<std::string> locks = ReadSmallFile("/proc/locks", 64 * kMiB);
  const auto waiters = locks ? WaitersIn(*locks, LockedFileOf(file_->fd())) : std::nullopt;
  if (!waiters) return std::nullopt;
  std::vector<Breaker> breakers(waiters->size());
  std::ranges::transform(*waiters, breakers.begin(),
                         [](pid_t pid) { return Breaker{pid, OnlyAppends(pid)}; });
  return breakers;
}

}  // namespace tierfs::fs
