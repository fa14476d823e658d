#pragma once

#include "placement/engine.h"

namespace tierfs::placement {

// Carries on from the records of an earlier daemon, before anything else uses the engine: claims the buckets
// that survived, accounts for those that did not, and queues all that is pending.
// `reranks`: the eviction rule is not the one that they were made under.
Result<> Recover(Engine& engine, bool rebooted, bool reranks);

// Likewise for an engine that has no names. It drops the layouts that are not wanted.
Result<> RecoverLayouts(Engine& engine, bool rebooted, bool reranks,
                        const std::function<bool(const Layout&)>& is_wanted);

// Whether a stored piece can be believed, short of reading it. Claims its bucket if so.
bool ClaimPiece(Hierarchy& hierarchy, const Piece& piece, const RangeSet& dirty, bool rebooted);

// Forgets a lost file. What it would have replaced stays.
Result<> DiscardLost(Engine& engine, FileId id);

// Calls off the removal of a file, if that has not landed.
void CallOffRemoval(Engine& engine, FileId id);

}  // namespace tierfs::placement
