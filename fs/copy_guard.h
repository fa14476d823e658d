#pragma once

#include <absl/container/flat_hash_map.h>
#include <sys/types.h>

#include <filesystem>
#include <functional>
#include <memory>
#include <mutex>

#include "base/result.h"
#include "fs/copy_plan.h"

namespace tierfs::fs {

// Stops cp, mv or install from putting a file onto its own backing path. By the time such a program reads, it
// has destroyed what it came for, so it is stopped at its first look. Safe for concurrent use.
class CopyGuard {
 public:
  // `mountpoint` is empty if there is no mount.
  CopyGuard(std::filesystem::path backing, std::filesystem::path mountpoint)
      : backing_(std::move(backing)), mountpoint_(std::move(mountpoint)) {}

  // Process `pid` is looking at a file. `path_of_file` is seldom called, and is as SelfCopies::PathToGuard.
  // It may look names up in `file_system`, so hold none of its locks.
  Result<> Check(FileSystem& file_system, pid_t pid,
                 const std::function<Result<std::string>()>& path_of_file);

 private:
  using PlanPtr = std::shared_ptr<const CopyPlan>;
  struct Copier {
    std::string run;  // With its working directory.
    PlanPtr plan;
  };

  // A command may name a hundred thousand files and look at each, so it is read once.
  PlanPtr PlanOf(pid_t pid, const std::string& program, const ProcessPaths& paths);

  const std::filesystem::path backing_;
  const std::filesystem::path mountpoint_;
  std::mutex mutex_;
  absl::flat_hash_map<pid_t, Copier> copiers_;  // Those that have ended go when the next one comes.
};

}  // namespace tierfs::fs
