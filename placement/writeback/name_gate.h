#pragma once

#include <absl/cleanup/cleanup.h>
#include <absl/container/node_hash_map.h>

#include "base/env/mutex.h"
#include "metad/namespace/inode.h"

namespace tierfs::placement {

// The kernel changes one name of a directory at a time, and a listing or a lookup there waits behind all the
// changes that are in line. So landings wait here instead, but for as few as keep the directory busy.
class NameGate {
 public:
  // Returns what `change` does.
  auto Pass(metad::FileId directory, const auto& change) {
    MutexLock lock(mutex_);
    Line& line = lines_[directory];
    ++line.present;
    line.freed.Wait(lock, [&] { return line.passing < kMostPassing; });
    ++line.passing;
    lock.unlock();
    const absl::Cleanup leave = [&] {
      const MutexLock again(mutex_);
      --line.passing;
      line.freed.NotifyOne();
      if (--line.present == 0) lines_.erase(directory);
    };
    return change();
  }

 private:
  static constexpr unsigned kMostPassing = 2;

  struct Line {
    unsigned present = 0;
    unsigned passing = 0;
    Condition freed;
  };

  Mutex mutex_;
  absl::node_hash_map<metad::FileId, Line> lines_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::placement
