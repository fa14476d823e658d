#include "fs/fuse/mtime_keeper.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <future>

#include "base/blocking.h"
#include "fs/fuse/quiet_thread.h"

namespace tierfs::fs::fuse {
namespace {

constexpr Duration kStampDelay = std::chrono::milliseconds(500);

// If the daemon were killed during a stamp, this thread would wait for the answer, its descriptor table
// would keep the device open, and neither would ever end. So it takes a table of its own, an empty one.
Result<> LeaveDescriptorTable() {
  // Older headers lack both names.
  constexpr long kCloseRangeCall = 436;
  constexpr unsigned kUnshare = 2;
  if (syscall(kCloseRangeCall, STDERR_FILENO + 1, ~0U, kUnshare) != 0) return Errno("close_range");
  return {};
}

// The clock of the kernel's own file times. A finer one could put this file after one that is written later.
Timestamp FileTimeNow() {
  timespec now{};
  clock_gettime(CLOCK_REALTIME_COARSE, &now);
  return Timestamp::From(now);
}

}  // namespace

Result<> MtimeKeeper::Start() {
  const auto started = std::make_shared<std::promise<Result<>>>();
  auto outcome = started->get_future();
  thread_ = TRY(StartQuietThread("tierfs-mtime", [this, started] {
    thread_id_ = gettid();
    const Result<> left = LeaveDescriptorTable();
    started->set_value(left);
    if (left) Run();
  }));
  return outcome.get();
}

MtimeKeeper::~MtimeKeeper() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  work_.notify_one();
  if (thread_.joinable()) thread_.join();
}

void MtimeKeeper::NoteWrite(NodeId node, InodeId file, pid_t writer) {
  Fd pin;
  std::unique_lock lock(mutex_);
  if (!files_.contains(node)) {
    lock.unlock();
    pin = PinOpenFile(writer, file);
    lock.lock();
  }
  File& entry = files_[node];
  if (pin.valid()) std::swap(entry.pin, pin);
  if (entry.settled()) {
    entry.due = Clock::now() + kStampDelay;
    work_.notify_one();
  }
  entry.written_at = FileTimeNow();
  entry.writes = ++writes_;
  entry.overtaken = false;
}

void MtimeKeeper::Settle(NodeId node, Duration limit) {
  std::unique_lock lock(mutex_);
  const auto found = files_.find(node);
  if (found == files_.end() || found->second.settled()) return;
  const uint64_t wanted = found->second.writes;
  found->second.due = {};
  work_.notify_one();
  AboutToBlock();
  stamped_.wait_for(lock, limit, [&] {
    const auto file = files_.find(node);
    return file == files_.end() || file->second.stamped_writes >= wanted;
  });
}

void MtimeKeeper::Drop(NodeId node, bool always) {
  Fd pin;
  const std::lock_guard lock(mutex_);
  const auto found = files_.find(node);
  if (found == files_.end() || !(always || found->second.settled())) return;
  // With the file closed, this can be the last reference, and the kernel then sends requests.
  if (always) AboutToBlock();
  pin = std::move(found->second.pin);
  files_.erase(found);
}

void MtimeKeeper::NoteExplicitMtime(NodeId node) {
  const std::lock_guard lock(mutex_);
  const auto found = files_.find(node);
  if (found == files_.end()) return;
  found->second.overtaken = true;
  found->second.stamped_writes = found->second.writes;
  stamped_.notify_all();
}

bool MtimeKeeper::IsOvertakenStamp(NodeId node, pid_t caller) {
  if (!IsOwnThread(caller)) return false;
  const std::lock_guard lock(mutex_);
  const auto found = files_.find(node);
  return found == files_.end() || found->second.overtaken;
}

void MtimeKeeper::Run() {
  const auto due = [](const auto& file) { return file.second.settled() ? Instant::max() : file.second.due; };
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    const auto next = std::ranges::min_element(files_, {}, due);
    if (next == files_.end() || next->second.settled()) {
      work_.wait(lock);
    } else if (const Instant at = next->second.due; at > Clock::now()) {
      work_.wait_until(lock, at);
    } else {
      Stamp(next->first, lock);
    }
  }
}

void MtimeKeeper::Stamp(NodeId node, std::unique_lock<std::mutex>& lock) {
  File& file = files_.at(node);
  const uint64_t writes = file.writes;
  const std::array times{timespec{.tv_sec = 0, .tv_nsec = UTIME_OMIT}, file.written_at.ToTimespec()};
  file.due = Clock::now() + kStampDelay;
  {
    // /proc/self shows the process's table, and /proc/thread-self ours.
    const Fd pin(open(fmt::format("/proc/self/fd/{}", file.pin.get()).c_str(), O_PATH | O_CLOEXEC));
    lock.unlock();
    const std::string path = fmt::format("/proc/thread-self/fd/{}", pin.get());
    // Only the owner may name a time. Anyone who may write can ask for the present one.
    if (utimensat(AT_FDCWD, path.c_str(), times.data(), 0) != 0 && errno == EPERM) {
      utimensat(AT_FDCWD, path.c_str(), nullptr, 0);
    }
  }
  lock.lock();
  if (const auto found = files_.find(node); found != files_.end()) {
    found->second.stamped_writes = std::max(found->second.stamped_writes, writes);
  }
  stamped_.notify_all();
}

}  // namespace tierfs::fs::fuse
