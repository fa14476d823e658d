#pragma once

#include <sys/types.h>

#include "fs/file_system.h"
#include "metad/layout/range_set.h"
#include "placement/cache/hierarchy.h"
#include "placement/rules/rules.h"

namespace tierfs::prefetch {
class Announcer;
class Prefetcher;
}  // namespace tierfs::prefetch

namespace tierfs::fs {

class Watcher;

// Tells the prefetcher what programs do. Nothing here waits. A file that is only written makes no events,
// unless there are orders to cancel.
class Prefetching {
 public:
  // What it keeps with each open file.
  struct Subject {
    pid_t reader = 0;
    uint64_t bytes = 0;  // At the open.
    bool backed = false;
    bool predicts = false;
    bool audited = false;  // An event has begun its epoch. Accessed atomically.
  };

  // Before the organizer starts, and it ends after that has stopped.
  Prefetching(placement::Hierarchy& hierarchy, Watcher& watcher, prefetch::Prefetcher& prefetcher,
              prefetch::Announcer& announcer);
  ~Prefetching();

  static bool Predicts(const placement::FilePolicy& file_policy) {
    return file_policy.prefetch && file_policy.mode != placement::Mode::kBypass;
  }

  // `flags` are open(2)'s. Needs the layout's lock, unless they have O_TRUNC.
  void NoteOpen(OpenFile& file, pid_t reader, int flags);
  // Before the read, so that what comes next is fetched beside it. May take the layout's lock.
  void NoteRead(OpenFile& file, metad::Range range);
  void NoteOutcome(InodeId inode, bool plain_hit);
  void NoteWrite(InodeId inode, metad::Range range);
  // No other descriptor is likely to read the file.
  void NoteLastClose(const OpenFile& file);
  void NoteListing(InodeId directory);
  void NoteChange(InodeId inode);

 private:
  placement::Hierarchy& hierarchy_;
  Watcher& watcher_;
  prefetch::Prefetcher& prefetcher_;
  prefetch::Announcer& announcer_;
};

}  // namespace tierfs::fs
