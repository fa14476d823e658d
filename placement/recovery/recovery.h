#pragma once

#include "placement/engine.h"

namespace tierfs::placement {

// Carries on from the records of an earlier daemon, before anything else uses the engine: claims the buckets
// that survived, accounts for those that did not, and queues all that is pending.
// `reranks`: the eviction rule is not the one that they were made under.
Result<> Recover(Engine& engine, bool rebooted, bool reranks);

// Whether a stored piece can be believed, short of reading it. Claims its bucket if so.
bool ClaimPiece(Hierarchy& hierarchy, const Piece& piece, const RangeSet& dirty, bool rebooted);

// Forgets a lost file. What it would have replaced stays.
Result<> DiscardLost(Engine& engine, FileId id);

// Calls off the removal of a file, if that has not landed.
void CallOffRemoval(Engine& engine, FileId id);

}  // namespace tierfs::placement
