#pragma once

#include <span>

#include "metad/namespace/namespace.h"
#include "placement/lifecycle.h"
#include "placement/recovery/reconciler.h"
#include "placement/versions.h"
#include "placement/writeback/schedule/backlog.h"
#include "placement/writeback/schedule/drains.h"

namespace tierfs::placement {

// For new contents that came to nothing, by a crash or by damage: gives their names back to the last whole
// version. A file that was removed there stays removed, and is kept under another name.
class Fallback {
 public:
  Fallback(metad::Namespace& names, Backlog& backlog, Drains& drains, Versions& versions,
           Lifecycle& lifecycle, Reconciler& reconciler)
      : names_(names),
        backlog_(backlog),
        drains_(drains),
        versions_(versions),
        lifecycle_(lifecycle),
        reconciler_(reconciler) {}

  // A file that nobody closed may be half a checkpoint, and must not pass for a whole one.
  // `has_lost_version`: the bytes of its retained version are damaged or missing.
  void SetAsideUnfinished(Txn& txn, Inode& inode, bool has_lost_version);
  // The log that replaced it was never closed.
  void KeepPrevious(Txn& txn, Inode& inode);

  // These take locks of their own.
  // Forgets a lost file. What it would have replaced stays.
  Result<> DiscardLost(FileId id);
  // Calls off the removal of a file, if that has not landed.
  void CallOffRemoval(FileId id);

 private:
  void FallBack(Txn& txn, Inode& inode, std::span<const Link> names);
  Inode* TakeLastVersion(Txn& txn, Inode& inode);
  void KeepLeftBehind(Txn& txn, const Inode& inode, bool has_lost_version);
  void KeepAside(Txn& txn, Inode& removed, const Link& name);
  void Resurrect(Txn& txn, Inode& inode, const Link& name);
  void Spare(Txn& txn, const Link& link);

  metad::Namespace& names_;
  Backlog& backlog_;
  Drains& drains_;
  Versions& versions_;
  Lifecycle& lifecycle_;
  Reconciler& reconciler_;
};

}  // namespace tierfs::placement
