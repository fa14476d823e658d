#include "fs/coherence/event_monitor.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <array>
#include <cstring>
#include <map>
#include <set>
#include <vector>

#include "base/bytes.h"
#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "base/system/fd.h"
#include "metad/store/record_cache.h"

namespace tierfs::fs {
namespace {

constexpr uint32_t kEvents = IN_CREATE | IN_DELETE | IN_MOVE | IN_MODIFY | IN_ATTRIB | IN_CLOSE_WRITE |
                             IN_DELETE_SELF | IN_MOVE_SELF | IN_EXCL_UNLINK;
// Events pile up in the kernel for this long after the first, which also bounds our wake-ups.
constexpr int kBurstMilliseconds = 20;
// Bounds the size of a burst, and its time under a writer that never pauses.
constexpr int kMaxReadsInBurst = 16;

struct WatchedKey {
  int watch = -1;
  uint64_t ino = 0;
  Instant watched_since;
};

// The kernel has one watch an inode, so several keys can share one.
struct SharedWatch {
  std::vector<uint64_t> keys;
  Instant last_event;
};

struct Burst {
  std::set<std::pair<uint64_t, std::string>> changed;
  bool overflowed = false;
};

}  // namespace

struct EventMonitor::State {
  void Run();
  bool WaitForBurst();
  Burst ReadBurst();
  void Note(const inotify_event& event, const std::string& name, Burst& burst) REQUIRES(mutex);
  void Tell(const Burst& burst);
  // Also ends its watch, unless another key needs that or it is `kept`.
  void Drop(uint64_t key, int kept) REQUIRES(mutex);

  size_t max_watches = 0;
  Listener listener;
  Fd inotify;
  Fd mounts;  // Polling it tells of a change.
  Fd stop;
  Thread thread;

  Mutex mutex;  // Never held while the listener runs, or across a path look-up.
  metad::RecordCache<uint64_t, WatchedKey> rows PROTECTED_BY(mutex){SIZE_MAX};
  std::map<int, SharedWatch> watches PROTECTED_BY(mutex);
  Instant complete_since PROTECTED_BY(mutex);  // No event has been lost since, and no mount has changed.
};

void EventMonitor::State::Run() {
  pthread_setname_np(pthread_self(), "tierfs-inotify");
  while (WaitForBurst()) Tell(ReadBurst());
}

// False when it is time to stop.
bool EventMonitor::State::WaitForBurst() {
  std::array<pollfd, 3> sources{
      {{stop.get(), POLLIN, 0}, {inotify.get(), POLLIN, 0}, {mounts.get(), POLLPRI, 0}}};
  if (TEMP_FAILURE_RETRY(poll(sources.data(), sources.size(), -1)) <= 0) return false;
  if (const MutexLock lock(mutex); sources.back().revents != 0) complete_since = Clock::Now();
  return TEMP_FAILURE_RETRY(poll(sources.data(), 1, kBurstMilliseconds)) == 0;
}

Burst EventMonitor::State::ReadBurst() {
  Burst burst;
  std::vector<char> buffer(64 * kKiB);
  for (int reads = 0; reads < kMaxReadsInBurst; ++reads) {
    // So that an event is either in the kernel's queue or in the table, for whoever holds the lock.
    const MutexLock lock(mutex);
    const ssize_t size = read(inotify.get(), buffer.data(), buffer.size());
    if (size <= 0) break;
    for (const char* at = buffer.data(); at < buffer.data() + size;) {
      inotify_event event{};
      std::memcpy(&event, at, sizeof event);
      at += sizeof event;
      Note(event, std::string(at, strnlen(at, event.len)), burst);
      at += event.len;
    }
  }
  return burst;
}

void EventMonitor::State::Note(const inotify_event& event, const std::string& name, Burst& burst) {
  const Instant now = Clock::Now();
  if ((event.mask & IN_Q_OVERFLOW) != 0) {
    burst.overflowed = true;
    complete_since = now;
  }
  const auto watch = watches.find(event.wd);
  if (watch == watches.end()) return;
  watch->second.last_event = now;
  for (const uint64_t key : watch->second.keys) burst.changed.emplace(key, name);
  if ((event.mask & IN_IGNORED) == 0) return;
  for (const uint64_t key : watch->second.keys) rows.Erase(key);
  watches.erase(watch);
}

void EventMonitor::State::Drop(uint64_t key, int kept) {
  const WatchedKey* row = rows.Find(key);
  if (row == nullptr) return;
  const auto watch = watches.find(row->watch);
  rows.Erase(key);
  std::erase(watch->second.keys, key);
  if (!watch->second.keys.empty()) return;
  if (watch->first != kept) inotify_rm_watch(inotify.get(), watch->first);
  watches.erase(watch);
}

void EventMonitor::State::Tell(const Burst& burst) {
  for (const auto& [directory, name] : burst.changed) listener.changed(directory, name);
  if (!burst.overflowed) return;
  MutexLock lock(mutex);
  const std::vector<std::pair<uint64_t, WatchedKey>> watched(rows.begin(), rows.end());
  lock.unlock();
  for (const auto& [directory, row] : watched) listener.overflowed(directory);
}

EventMonitor::EventMonitor(std::unique_ptr<State> state) : state_(std::move(state)) {}

Result<std::unique_ptr<EventMonitor>> EventMonitor::Start(size_t max_watches, Listener listener) {
  auto state = std::make_unique<State>();
  state->max_watches = max_watches;
  state->listener = std::move(listener);
  state->inotify = Fd(inotify_init1(IN_NONBLOCK | IN_CLOEXEC));
  if (!state->inotify.valid()) return Errno("start inotify");
  state->mounts = Fd(open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC));
  if (!state->mounts.valid()) return Errno("open the mount table");
  state->stop = Fd(eventfd(0, EFD_CLOEXEC));
  if (!state->stop.valid()) return Errno("start inotify");
  state->thread = Thread([running = state.get()] { running->Run(); });
  return std::unique_ptr<EventMonitor>(new EventMonitor(std::move(state)));
}

EventMonitor::~EventMonitor() {
  eventfd_write(state_->stop.get(), 1);
  state_->thread.Join();
}

void EventMonitor::Watch(uint64_t key, const std::string& path) {
  State& state = *state_;
  AboutToBlock();
  struct statx attr{};
  if (statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, STATX_INO, &attr) != 0 ||
      IsWatching(key, attr.stx_ino))
    return;
  const int watch = inotify_add_watch(state.inotify.get(), path.c_str(), kEvents);
  if (watch < 0) return;
  const MutexLock lock(state.mutex);
  state.Drop(key, watch);
  state.rows.Insert(key, {watch, attr.stx_ino, Clock::Now()});
  state.watches[watch].keys.push_back(key);
  if (state.rows.size() > state.max_watches) state.Drop(std::prev(state.rows.end())->first, watch);
}

bool EventMonitor::IsWatching(uint64_t key, uint64_t ino) {
  const MutexLock lock(state_->mutex);
  const WatchedKey* row = state_->rows.Find(key);
  return row != nullptr && row->ino == ino;
}

bool EventMonitor::WasQuiet(uint64_t key, uint64_t ino, Instant since) {
  const MutexLock lock(state_->mutex);
  const WatchedKey* row = state_->rows.Find(key);
  int unread_bytes = 0;
  return row != nullptr && row->ino == ino &&
         std::max({row->watched_since, state_->watches.at(row->watch).last_event, state_->complete_since}) <=
             since &&
         ioctl(state_->inotify.get(), FIONREAD, &unread_bytes) == 0 && unread_bytes == 0;
}

size_t EventMonitor::watches() const {
  const MutexLock lock(state_->mutex);
  return state_->rows.size();
}

}  // namespace tierfs::fs
