#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fs/admin/tree_walk.h"
#include "fs/volume.h"
#include "metad/layout/range_set.h"
#include "placement/reading/loader.h"

namespace tierfs::fs {

// What to do with what the tiers hold of some files.
struct Errand {
  enum class Kind : uint8_t { kCount, kHeat, kEvict, kShield, kUnshield };
  Kind kind = Kind::kCount;
  metad::Range range = metad::Range::From(0);
};

// What one node held of one file, within an errand's range and before it.
struct Holding {
  struct Tier {
    uint64_t bytes = 0;
    uint64_t pinned_bytes = 0;
    uint64_t pinned_space_bytes = 0;
  };
  // Why some of it was not evicted.
  enum class Obstacle : uint8_t { kNone, kPinned, kScratch, kDirty };

  std::vector<Tier> tiers;
  uint64_t dirty_bytes = 0;
  uint64_t evicted_bytes = 0;
  Obstacle obstacle = Obstacle::kNone;
  std::vector<FileHeat::Segment> heat;
};

// One node's answer to an errand.
struct Holdings {
  struct Tier {
    std::string name;
    uint64_t capacity_bytes = 0;
    uint64_t pin_allowance_bytes = 0;
    uint64_t pinned_space_bytes = 0;
  };

  std::string host;  // Empty on a mount of one node.
  std::vector<Tier> tiers;
  std::vector<Holding> files;
};

struct LoadOrder {
  metad::Range range;
  std::optional<uint8_t> tier;  // None: any.
  bool pins_segments = false;   // Each keeps a pin of its own.
  uint32_t node = 0;            // Who asks. What no node has fetched before goes there.
};

// The bytes of a volume's files, wherever they are: in its own tiers, or in those of a job's nodes. Commands,
// steering and pipelines reach them through this. Safe for concurrent use. Every call may wait, so hold no
// lock.
class DataService {
 public:
  // Keeps one answer small.
  static constexpr size_t kFilesPerVisit = 256;

  struct Flow {
    uint64_t dirty_bytes = 0;
    uint64_t landed_bytes = 0;  // Since the start.
  };

  virtual ~DataService() = default;

  // The file system as programs on this node have it.
  virtual FileSystem& client() = 0;
  // Makes every write that has returned part of its file.
  virtual Result<> TakeWrites() = 0;
  // Likewise, and what mappings have changed, which costs the files their cached pages. With none, of all.
  virtual Result<> CollectWrites(const std::optional<std::vector<InodeId>>& files) = 0;

  // The answers are in the order of the nodes.
  virtual Result<std::vector<Holdings>> Visit(const Errand& errand, std::span<const FoundFile> files) = 0;
  virtual Result<placement::Loader::Loaded> Load(const metad::LayoutPtr& layout, const LoadOrder& order) = 0;
  // The layouts of these files have another stored policy. With `unpinned`, their pins end only there.
  virtual Result<> FollowPolicies(std::span<const InodeId> files, std::optional<metad::Range> unpinned) = 0;

  // Adds ranges of a regular file to the order in which one reader on `node` says that it will read. ENOBUFS
  // if too many are unread.
  virtual Result<> Announce(uint32_t node, uint64_t plan, InodeId file,
                            std::span<const metad::Range> ranges) = 0;
  virtual Result<> Withdraw(uint32_t node, uint64_t plan) = 0;

  virtual Flow flow() = 0;
  // To a status that has what the volume itself knows.
  virtual void AddTo(VolumeStatus& status) = 0;
  // From now on no write is held back. It never waits.
  virtual void Hurry() = 0;
  // All has landed, and the volume is about to close. `keeps`: for the next job.
  virtual Result<> Stop(bool keeps) = 0;
};

}  // namespace tierfs::fs
