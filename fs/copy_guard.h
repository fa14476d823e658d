#pragma once

#include <absl/container/flat_hash_map.h>
#include <sys/types.h>

#include <functional>
#include <memory>
#include <mutex>

#include "base/result.h"
#include "fs/copy_plan.h"
#include "fs/volume.h"

namespace tierfs::fs {

// Stops cp, mv or install from putting a file onto its own backing path. By the time such a program reads, it
// has destroyed what it came for, so it is stopped at its first look. Safe for concurrent use.
class CopyGuard {
 public:
  explicit CopyGuard(const VolumeOptions& options)
      : views_{options.backing, options.mountpoint, options.other_mountpoints} {}

  // Process `pid` is looking at a file. `locate` is seldom called. It may look names up in `file_system`, so
  // hold none of its locks.
  Result<> Check(FileSystem& file_system, pid_t pid, const std::function<Result<GuardedFile>()>& locate);

 private:
  using PlanPtr = std::shared_ptr<const CopyPlan>;
  struct Copier {
    std::string run;  // With its working directory.
    PlanPtr plan;
  };

  // A command may name a hundred thousand files and look at each, so it is read once.
  PlanPtr PlanOf(pid_t pid, const std::string& program, const ProcessPaths& paths);

  const Views views_;
  std::mutex mutex_;
  absl::flat_hash_map<pid_t, Copier> copiers_;  // Those that have ended go when the next one comes.
};

}  // namespace tierfs::fs
