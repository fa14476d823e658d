#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <functional>
#include <string>

#include "base/env/clock.h"
#include "base/env/mutex.h"
#include "base/system/fd.h"
#include "tiers/backing/backing_dir.h"

namespace tierfs::fs {

// Tells which backing files no process of this node has written lately, mostly without asking the backing
// directory. It reads inotify when it is asked, so unlike the Watcher it is never late. Safe for concurrent
// use.
class OutsideWrites {
 public:
  // For how long the user has said that a path stays what it is.
  using Lifetime = std::function<Duration(const std::string& backing_path)>;

  OutsideWrites(const tiers::BackingDir& root, Lifetime lifetime)
      : root_(root), lifetime_(std::move(lifetime)) {}

  // True in doubt, as at the first question about a directory. It may wait, at most once a second for each
  // directory.
  bool MayHaveReached(const std::string& backing_path, Instant since);

 private:
  struct Watch {
    int number = -1;
    Instant began = Instant::max();
    Instant renew_at;  // Its path may come to mean another directory.
  };

  // These need the lock. The first lets go of it for a while.
  void Renew(const std::string& folder, const std::string& backing_path) REQUIRES(mutex_);
  void ReadEvents() REQUIRES(mutex_);
  Instant& LastWriteOf(std::string_view name) REQUIRES(mutex_);

  const tiers::BackingDir& root_;
  const Lifetime lifetime_;
  Mutex mutex_;
  Fd inotify_ PROTECTED_BY(mutex_);
  absl::flat_hash_map<std::string, Watch> watches_ PROTECTED_BY(mutex_);  // By their paths below the root.
  std::array<Instant, 1024> last_writes_
      PROTECTED_BY(mutex_){};  // When they were heard of, by a hash of the file's name.
};

}  // namespace tierfs::fs
