#pragma once

#include <functional>
#include <vector>

#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/file_policies.h"

namespace tierfs::placement {

// Carries on from the layouts of an earlier daemon, before anything else uses the tiers: claims the buckets
// that survived, and accounts for those that did not.
class LayoutRecovery {
 public:
  // Each list is sorted.
  struct Found {
    std::vector<FileId> with_layout;
    std::vector<FileId> lost;
  };

  // `reranks`: the eviction rule is not the one that they were made under.
  LayoutRecovery(metad::Namespace& names, metad::Layouts& layouts, Hierarchy& hierarchy, Buffer& buffer,
                 FilePolicies& policies, bool rebooted, bool reranks)
      : names_(names),
        layouts_(layouts),
        hierarchy_(hierarchy),
        buffer_(buffer),
        policies_(policies),
        rebooted_(rebooted),
        reranks_(reranks) {}

  Result<Found> Run();
  // For records that have no names. It drops the layouts that are not wanted.
  Result<> RunWithoutNames(const std::function<bool(const Layout&)>& is_wanted);

 private:
  bool Intact(const Layout& layout, const Segment& segment);
  RangeSet Restore(Layout& layout, uint64_t index);
  Result<RangeSet> RestoreExtents(Layout& layout) const;
  RangeSet RestoreSegments(Layout& layout);
  Result<> Restore(Layout& layout);

  metad::Namespace& names_;
  metad::Layouts& layouts_;
  Hierarchy& hierarchy_;
  Buffer& buffer_;
  FilePolicies& policies_;
  const bool rebooted_;
  const bool reranks_;
  Found found_;
};

// Whether a stored piece can be believed, short of reading it. Claims its bucket if so.
bool ClaimPiece(Hierarchy& hierarchy, const Piece& piece, const RangeSet& dirty, bool rebooted);

}  // namespace tierfs::placement
