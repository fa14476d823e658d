#pragma once

#include <string>

#include "base/result.h"
#include "base/system/fd.h"
#include "cli/config/config.h"

namespace tierfs::cli {

inline constexpr const char* kSocketName = "tierfs.sock";
inline constexpr const char* kLockName = "tierfs.lock";
inline constexpr const char* kLogName = "tierfs.log";

// Whether a volume was opened there, and was kept or not closed. True when that cannot be told.
bool HoldsRecords(const Path& state);

// Likewise, but not if it was kept: what it holds may not have landed.
bool MayHoldUnlanded(const Path& state);

// Whether a living process has the folder. Changes nothing.
bool IsInUse(const Path& state);

// The command that lands what the folder holds, ready for a shell.
std::string HowToRecover(const Path& state);

// The sole use of a state folder. It passes to a forked child, and ends when all holders have let go or died.
class StateFolder {
 public:
  // Makes the folder if it is missing. EBUSY if it is in use.
  static Result<StateFolder> Take(const Path& path);

  [[nodiscard]] const Path& path() const { return path_; }
  [[nodiscard]] int lock_fd() const { return lock_.get(); }

  // Takes it again if its lock was deleted.
  Result<> Retake();

  // Lets go. Unless records remain, it also leaves the registry, and a default folder is removed.
  void Vacate();

 private:
  StateFolder(Path path, Fd lock) : path_(std::move(path)), lock_(std::move(lock)) {}

  Path path_;
  Fd lock_;
};

}  // namespace tierfs::cli
