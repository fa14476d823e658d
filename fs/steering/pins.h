#pragma once

#include <optional>
#include <string>

#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/file_policies.h"

namespace tierfs::fs {

// The pins that a command or a program chooses, which beat the rules. All take the layout's lock, and those
// that change it save it.
class Pins {
 public:
  struct Parts {
    metad::Namespace& names;
    metad::Layouts& layouts;
    placement::Hierarchy& hierarchy;
    placement::Allocator& allocator;
    placement::Buffer& buffer;
    placement::FilePolicies& policies;
  };

  explicit Pins(const Parts& parts) : parts_(parts) {}

  // Moves nothing. A file in bypass mode stays unpinned.
  void PinFile(metad::Layout& layout, uint8_t tier);
  // For a file that is not pinned as a whole: moves the segments that it has in `range` to the tier, where
  // each keeps its own pin. False if there is no room.
  bool PinSegments(metad::Layout& layout, metad::Range range, uint8_t tier);
  // What lies outside the range stays pinned, segment by segment.
  void Unpin(metad::Layout& layout, metad::Range range);
  // For a layout that holds bytes of a file whose own layout is elsewhere, and has got this policy there.
  // With `unpinned`, that was by Unpin.
  void FollowPolicy(metad::Layout& layout, const metad::StoredPolicy& file_policy,
                    std::optional<metad::Range> unpinned);
  // The name of the tier that a whole file is pinned to, if the rules give it that policy. Empty for none.
  Result<std::string> TierOf(metad::FileId file, placement::FilePolicy file_policy);

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs
