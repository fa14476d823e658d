#pragma once

#include "placement/backing_tree.h"
#include "placement/recovery/reconciler.h"
#include "placement/versions.h"
#include "placement/writeback/bundles.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// Chooses the next step that brings an inode's backing links nearer to its names. A plan either opens an
// intent, or tells the backlog what the job waits for and stops it, or finds nothing to do. It does no I/O.
class NamePlans {
 public:
  NamePlans(BackingTree& tree, Backlog& backlog, Bundles& bundles, Versions& versions, Reconciler& reconciler,
            const Job& job)
      : tree_(tree),
        backlog_(backlog),
        bundles_(bundles),
        versions_(versions),
        reconciler_(reconciler),
        overtakes_(job.overtakes) {}

  Stop PlanCreation(Txn& txn, Inode& inode);
  Result<Stop> PlanArrival(Txn& txn, Inode& inode, const Link& name);
  Stop PlanDeparture(Txn& txn, Inode& inode);
  Outcome PlanPromotion(Txn& txn, Inode& standby);
  static void PlanStepAside(Txn& txn, Inode& inode);

  // `staged`: only the inode's name is left to land.
  Stop AwaitParent(Txn& txn, Inode& inode, FileId parent_id, bool staged);
  Stop AwaitEntry(Txn& txn, const Inode& inode, const Link& link);
  void EndRole(Txn& txn, Inode& inode);

 private:
  Stop AwaitAncestors(Txn& txn, const Inode& inode, FileId parent_id);
  Stop AwaitSuccessor(Txn& txn, const Inode& inode, const Inode& old);
  Stop AwaitOlderVersions(Txn& txn, const Inode& inode, const Link& name);
  Stop AwaitTurn(Txn& txn, const Inode& inode, const Link& name);
  Link Shelter(Txn& txn, const Link& backing_link) const;

  BackingTree& tree_;
  Backlog& backlog_;
  Bundles& bundles_;
  Versions& versions_;
  Reconciler& reconciler_;
  const bool overtakes_;
};

}  // namespace tierfs::placement
