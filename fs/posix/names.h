#pragma once

#include "fs/core.h"

// The steps that making, removing and renaming share.
namespace tierfs::fs {

// The directory of `link`, if that name may be made in it.
Result<Node*> LiveDirectory(Txn& txn, const metad::Link& link);
// ENOENT if programs see nothing there.
Result<Node*> Named(Txn& txn, const metad::Link& link);
// Refuses a name that could never land, unless the node would stay scratch under it. These may wait.
Result<> CheckMayName(Core& core, const metad::Link& link, const Node& node);
Result<> CheckMayName(Core& core, const metad::Link& link, NodeId id);
// Its entries have changed. `subdirectories` is the change in their number.
void TouchDirectory(Core& core, Txn& txn, NodeId id, Timestamp now, int subdirectories);
// For a node that is not new. `other` is the node that had the name, if any.
void GiveName(Core& core, Txn& txn, Node& node, const metad::Link& link, Timestamp now, const Node* other,
              Scratch::Changed& changed);

}  // namespace tierfs::fs
