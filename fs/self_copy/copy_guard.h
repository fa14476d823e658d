#pragma once

#include <absl/container/flat_hash_map.h>
#include <sys/types.h>

#include <functional>
#include <memory>

#include "base/env/mutex.h"
#include "base/result.h"
#include "fs/self_copy/copy_plan.h"
#include "fs/volume.h"

namespace tierfs::fs {

// Reads command lines, for the copies of a file onto its own backing path that no lease can show. Safe for
// concurrent use. It may look names up in `file_system`, so hold none of its locks.
class CopyGuard {
 public:
  using Locate = std::function<Result<GuardedFile>()>;  // It is seldom called.

  explicit CopyGuard(const VolumeOptions& options)
      : views_{options.backing, options.mountpoint, options.other_mountpoints} {}

  // Otherwise no file has a second path, and there is nothing to guard against.
  [[nodiscard]] bool needed() const { return views_.differ(); }
  // Process `pid` is looking up a file of that mode. Some programs remove one of its two paths without having
  // it open, so they are stopped now, with EBUSY.
  Result<> Check(MetadataService& file_system, pid_t pid, mode_t mode, const Locate& locate);
  // For any other program, which has opened a file that has no lease.
  bool MayCopy(MetadataService& file_system, pid_t pid, const Locate& locate);
  // Whether the process is reading the file by its path in the backing directory.
  [[nodiscard]] bool ReadsBackingPath(pid_t pid, const GuardedFile& file) const;
  // Whether it is a program that never removes what it has copied.
  static bool OnlyCopies(pid_t pid);

 private:
  using PlanPtr = std::shared_ptr<const CopyPlan>;
  struct Copier {
    std::string run;  // With its working directory.
    PlanPtr plan;
  };

  // A command may name a hundred thousand files and look at each, so it is read once.
  PlanPtr PlanOf(MetadataService& file_system, pid_t pid, CopyPlan::Program program);

  const Views views_;
  Mutex mutex_;
  absl::flat_hash_map<pid_t, Copier> copiers_
      PROTECTED_BY(mutex_);  // Those that have ended go when the next one comes.
};

}  // namespace tierfs::fs
