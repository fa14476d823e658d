#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <memory>

#include "cluster/protocol.h"
#include "fs/volume.h"
#include "placement/engine.h"

namespace tierfs::cluster {

using metad::Layout;
using metad::LayoutLock;
using metad::LayoutPtr;

// One node's tiers, with records of their own. It is the engine of a volume without names or a flusher: each
// of its layouts is a part of some file, or a copy of some file's base. Safe for concurrent use.
class Holder {
 public:
  // If the state folder has records, they only give up what they hold: nothing may be written or let go of.
  static Result<std::unique_ptr<Holder>> Open(const fs::VolumeOptions& options);
  ~Holder();
  // Removes the pools and the records. Only the destructor may follow.
  Result<> Destroy();

  placement::Engine& engine() { return *engine_; }
  [[nodiscard]] uint64_t segment_bytes() const { return engine_->hierarchy.segment_bytes(); }
  [[nodiscard]] bool inherited() const { return inherited_; }

  LayoutPtr AddLayout(metad::StoredPolicy file_policy, uint64_t base_size);
  // ENODATA if there is none.
  Result<LayoutPtr> Find(uint64_t id);

  // Needs the layout's lock. `range` lies within one segment.
  [[nodiscard]] bool Holds(const Layout& layout, Range range) const;

  // These take the layout's lock, and `range` lies within one segment. ENODATA unless all of it is held.
  // From memory without a copy. `plain` gets what placement::Reader says.
  Result<Payload> Lend(Layout& layout, Range range, bool* plain = nullptr);
  // Checked against their checksums, into an image of the segment. Returns how many bytes are dirty.
  Result<uint64_t> Load(Layout& layout, const metad::RangeSet& ranges, char* image);
  // Empty unless it is on a shared device.
  Referral Refer(Layout& layout, Range range);

  // ESTALE unless that inode is there.
  Result<tiers::BackingFile> OpenBase(const Base& base, int flags) const;

 private:
  enum class Fate : uint8_t { kOnlySavedCopy, kGone };

  Holder() = default;
  Result<> TakeStock(bool rebooted);
  // `afresh` gets past the name cache of the backing file system.
  Result<tiers::BackingFile> Walk(const Base& base, int flags, bool afresh) const;

  std::filesystem::path state_;
  std::unique_ptr<metad::Store> store_;
  std::unique_ptr<metad::Namespace> names_;
  std::unique_ptr<placement::Engine> engine_;
  std::atomic<uint64_t> last_id_ = metad::kRootId;
  bool inherited_ = false;
  absl::flat_hash_map<std::pair<uint64_t, uint64_t>, Fate> casualties_;  // By layout and segment.
};

// Visits each part of `range` that lies within one segment.
void ForEachSegmentOf(Range range, uint64_t segment_bytes, const auto& visit) {
  while (!range.empty()) {
    const uint64_t end = std::min(range.end, RoundDown(range.begin, segment_bytes) + segment_bytes);
    visit(Range{std::exchange(range.begin, end), end});
  }
}

}  // namespace tierfs::cluster
