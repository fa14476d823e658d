#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <functional>

#include "placement/types.h"

namespace tierfs::placement {

// What is to happen if a wait turns out to be part of a cycle.
enum class Escape : uint8_t { kNone, kOtherStepsAside, kFileOvertakes };

// Which file's landing waits for which other's. Each waits for at most one. Pure: no I/O and no lock.
class WaitGraph {
 public:
  void Begin(FileId file, FileId other, Escape escape);
  void End(FileId file);

  // These are kNoFile if there is none.
  [[nodiscard]] FileId AwaitedBy(FileId file) const;
  [[nodiscard]] FileId FirstWaiterFor(FileId file) const;
  [[nodiscard]] bool Waits(FileId file) const { return waits_.contains(file); }
  // Follows the waits from `file` to one that waits for none, or is `active`. In a cycle it gives up
  // somewhere.
  [[nodiscard]] FileId Follow(FileId file, const std::function<bool(FileId)>& active) const;

  struct WayOut {
    FileId file = kNoFile;
    bool steps_aside = false;  // Otherwise it overtakes.
  };
  // From the cycle that `file` is part of. None if there is no cycle, or one of its files is `ready` to run.
  [[nodiscard]] WayOut FindWayOut(FileId file, const std::function<bool(FileId)>& ready) const;

 private:
  struct Wait {
    FileId other = kNoFile;
    Escape escape = Escape::kNone;
  };

  absl::flat_hash_map<FileId, Wait> waits_;
  absl::btree_set<std::pair<FileId, FileId>> waiters_;  // The awaited file first.
};

}  // namespace tierfs::placement
