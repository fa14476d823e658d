#pragma once

#include "placement/engine.h"

// The pins that a command or a program chooses, which beat the rules. All take the layout's lock, and save
// it.
namespace tierfs::fs {

// Moves nothing. A file in bypass mode stays unpinned.
void PinFile(placement::Engine& engine, metad::Layout& layout, uint8_t tier);
// For a file that is not pinned as a whole: moves the segments that it has in `range` to the tier, where each
// keeps its own pin. False if there is no room.
bool PinSegments(placement::Engine& engine, metad::Layout& layout, metad::Range range, uint8_t tier);
// What lies outside the range stays pinned, segment by segment.
void Unpin(placement::Engine& engine, metad::Layout& layout, metad::Range range);
// For a layout that holds bytes of a file whose own layout is elsewhere, and has got this policy there. With
// `unpinned`, that was by Unpin.
void FollowPolicy(placement::Engine& engine, metad::Layout& layout, const metad::StoredPolicy& file_policy,
                  std::optional<metad::Range> unpinned);

}  // namespace tierfs::fs
