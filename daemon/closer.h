#pragma once

#include <optional>
#include <set>

#include "daemon/admin.h"

namespace tierfs::cli {

// On rank 0: ends the mounts of all ranks, or of none, and then the daemons. Safe for concurrent use.
class Closer {
 public:
  // `before_closing` ends this daemon's own use of the volume.
  Closer(Ranks& ranks, Admin& admin, JobHistory& history, bool mounted, std::function<void()> before_closing)
      : ranks_(ranks),
        admin_(admin),
        history_(history),
        before_closing_(std::move(before_closing)),
        any_mounted_(mounted) {}

  // Tells `asker` how the drain gets on, and gives it one DrainReport or an error.
  void Unmount(const UnmountRequest& request, const Asker& asker);
  // That rank has no mount any more, and nobody has asked for that. True if it was the last.
  bool NoteUnmounted(Rank rank);
  // Ends all daemons, whatever has landed. Without a launcher it does not return.
  void Exit(int status);

 private:
  struct Attempt {
    std::vector<Hindrance> hindrances;  // Of the ranks that have any.
    Duration time{};
  };

  // If a mount stays, the others are put back, unless the request gives up.
  Result<Attempt> TakeDown(const UnmountRequest& request) REQUIRES(mutex_);
  Result<DrainReport> Finish(const fs::FlushRequest& request, const Asker& asker);
  // `asker` is told before the daemons exit.
  void End(Result<DrainReport> report, Duration busy_time, const Asker& asker) REQUIRES(mutex_);
  Result<DrainReport> StayBusy(const fs::FlushRequest& request, const Attempt& attempt, const Asker& asker);
  void Tell(const Asker& asker, Result<DrainReport> report);

  Ranks& ranks_;
  Admin& admin_;
  JobHistory& history_;
  const std::function<void()> before_closing_;
  std::atomic<bool> any_mounted_;

  IoMutex mutex_;  // Held from taking the mounts down until the end.
  std::set<Rank> unmounted_ PROTECTED_BY(mutex_);
  std::optional<Result<DrainReport>> ended_ PROTECTED_BY(mutex_);  // A second unmount is told it too.
};

}  // namespace tierfs::cli
