#pragma once

#include <optional>
#include <set>

#include "cli/daemon/shared_volume.h"

namespace tierfs::cli {

// Ends the mounts of all nodes, or of none, and then the daemons. Safe for concurrent use.
class Closer {
 public:
  Closer(SharedVolume& volume, Daemons& daemons, uint32_t nodes)
      : volume_(volume), daemons_(daemons), nodes_(nodes) {}

  // Tells `asker` how the drain gets on, and gives it one DrainReport or an error.
  void Unmount(const UnmountRequest& request, const Asker& asker);
  // That node has no mount any more, and nobody has asked for that. True if it was the last.
  bool NoteUnmounted(uint32_t node);

 private:
  // If it ends the daemons, it has to tell `asker` first, and sets `told`.
  Result<DrainReport> TryToEnd(const UnmountRequest& request, const Asker& asker, bool& told);
  // Returns what keeps a mount up, on each node where anything does.
  Result<std::vector<Hindrance>> TakeDown(const UnmountRequest& request) REQUIRES(mutex_);
  Result<DrainReport> Finish(const fs::FlushRequest& request, const Asker& asker);
  void Tell(const Asker& asker, Result<DrainReport> report);

  SharedVolume& volume_;
  Daemons& daemons_;
  const uint32_t nodes_;
  std::atomic<bool> any_mounted_ = true;

  IoMutex mutex_;  // Held from taking the mounts down until the end.
  std::set<uint32_t> unmounted_ PROTECTED_BY(mutex_);
  std::optional<Result<DrainReport>> ended_ PROTECTED_BY(mutex_);  // A second unmount is told it too.
};

}  // namespace tierfs::cli
