#pragma once

#include <atomic>
#include <memory>

#include "cluster/protocol.h"
#include "fs/admin/storage.h"
#include "placement/engine.h"

namespace tierfs::cluster {

using metad::Layout;
using metad::LayoutLock;
using metad::LayoutPtr;

// One node's tiers, with records of their own. It is the engine of a volume without names or a flusher: each
// of its layouts is a part of some file, or a copy of some file's base. A copy has its file's id. Safe for
// concurrent use.
class Holder {
 public:
  // Carries on from the state folder's records, if it has any. They were made with the same tiers.
  static Result<std::unique_ptr<Holder>> Open(const fs::VolumeOptions& options);

  // As fs::Storage::Close.
  Result<> Close(bool keeps);

  placement::Engine& engine() { return *engine_; }
  [[nodiscard]] uint64_t segment_bytes() const { return engine_->hierarchy.segment_bytes(); }

  // A file's policy, for one of this node's layouts.
  [[nodiscard]] metad::StoredPolicy Adapt(metad::StoredPolicy file_policy, uint64_t layout) const;
  LayoutPtr AddPart(const metad::StoredPolicy& file_policy);
  // ENODATA if there is none.
  Result<LayoutPtr> Find(uint64_t id);

  // Needs the layout's lock. `range` lies within one segment.
  [[nodiscard]] bool Holds(const Layout& layout, Range range) const;

  // Likewise, for the whole base of a copy.
  [[nodiscard]] bool HoldsAllOf(const Layout& copy) const;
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
  explicit Holder(std::unique_ptr<fs::Storage> storage);

  // `afresh` gets past the name cache of the backing file system.
  Result<tiers::BackingFile> Walk(const Base& base, int flags, bool afresh) const;

  const std::unique_ptr<fs::Storage> storage_;
  placement::Engine* const engine_;
  std::atomic<uint64_t> last_part_;
};

// Visits each part of `range` that lies within one segment.
void ForEachSegmentOf(Range range, uint64_t segment_bytes, const auto& visit) {
  while (!range.empty()) {
    const uint64_t end = std::min(range.end, RoundDown(range.begin, segment_bytes) + segment_bytes);
    visit(Range{std::exchange(range.begin, end), end});
  }
}

}  // namespace tierfs::cluster
