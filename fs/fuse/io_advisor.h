#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <vector>

#include "fs/file_system.h"
#include "fs/fuse/caller_info.h"

namespace tierfs::fs::fuse {

enum class IoMode : uint8_t {
  kCached,  // Through the kernel's page cache, which gathers small calls.
  kDirect,  // Each call is a request. It saves a copy, and costs a round trip.
};

// Guesses, at each open, which mode will be faster, from how the same thread used its last large files.
//
// Wrongly direct is ten times slower and wrongly cached less than three, so a thread starts cached, and each
// wrong guess of direct doubles the evidence needed for the next. The cache hides the size of a program's
// calls from us, so there it comes from the thread's I/O counters, which are not read for small files.
// Memory is fixed: threads and nodes that share a slot push each other out. Safe for concurrent use.
class IoAdvisor {
 public:
  using CounterSource = std::function<std::optional<IoCounts>(pid_t thread)>;

  struct Open {
    pid_t thread = 0;
    NodeId node = 0;
    int flags = 0;
    uint64_t file_bytes = 0;
    uint64_t announced_read_bytes = 0;
  };

  // What one open file asked of us.
  struct Use {
    pid_t thread = 0;
    NodeId node = 0;
    IoMode mode = IoMode::kCached;
    bool writable = false;
    IoCounts requests;
  };

  explicit IoAdvisor(CounterSource counters);

  IoMode Advise(const Open& open);
  // Call at a close, while the thread is still there.
  void Learn(const Use& use);
  // Whether this node was read or written in bulk through the kernel's cache at an earlier open.
  bool WasCached(NodeId node);
  // The kernel has no pages of this node any more.
  void NoteUncached(NodeId node);

 private:
  struct Habit {
    [[nodiscard]] bool large() const { return large_in_a_row >= needed; }
    void Observe(bool large_calls, IoMode mode);

    uint8_t large_in_a_row = 0;
    uint8_t needed = 1;
  };

  struct Thread {
    pid_t id = 0;
    Habit reads;
    Habit writes;
    uint8_t small_files_in_a_row = 0;  // Of those that it wrote.
    IoCounts baseline;                 // Its counters when we last looked.
  };

  // These need `mutex_`.
  Thread& SlotOf(pid_t thread);
  NodeId& CachedSlotOf(NodeId node);
  bool FavoursDirect(const Thread& thread, const Open& open);

  void LearnFromSmallFile(const Use& use);

  const CounterSource counters_;
  std::mutex mutex_;
  std::vector<Thread> threads_;
  std::vector<NodeId> cached_nodes_;  // Large files that went through the kernel's cache.
};

}  // namespace tierfs::fs::fuse
