#pragma once

#include <atomic>
#include <memory>

#include "cluster/protocol.h"
#include "metad/layout/layouts.h"
#include "placement/backing_tree.h"
#include "placement/cache/hierarchy.h"
#include "placement/reading/reader.h"

namespace tierfs::cluster {

using metad::Layout;
using metad::LayoutLock;
using metad::LayoutPtr;

// One node's tiers, with records of their own, and with no names or flusher. Each layout is a part of some
// file, or a copy of some file's base. A copy has its file's id. Safe for concurrent use.
class Holder {
 public:
  Holder(metad::Layouts& layouts, placement::Hierarchy& hierarchy, placement::BackingTree& tree,
         placement::Reader& reader);

  metad::Store& store() { return hierarchy_.store(); }
  placement::Hierarchy& hierarchy() { return hierarchy_; }
  placement::BackingTree& tree() { return tree_; }
  [[nodiscard]] uint64_t segment_bytes() const { return hierarchy_.segment_bytes(); }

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
  // `afresh` gets past the name cache of the backing file system.
  Result<tiers::BackingFile> Walk(const Base& base, int flags, bool afresh) const;

  metad::Layouts& layouts_;
  placement::Hierarchy& hierarchy_;
  placement::BackingTree& tree_;
  placement::Reader& reader_;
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
