#pragma once

#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/cache/hierarchy.h"
#include "placement/recovery/reconciler.h"
#include "placement/versions.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// For a rename or link that the backing directory refuses with EXDEV, as Lustre does between projects. It
// changes the records, and copies what it must, so that ordinary landing steps do what mv would. A crash at
// any point leaves every file whole in one of the two places.
class Crossing {
 public:
  Crossing(metad::Namespace& names, metad::Layouts& layouts, Hierarchy& hierarchy, BackingTree& tree,
           Backlog& backlog, Versions& versions, Reconciler& reconciler, const Job& job)
      : names_(names),
        layouts_(layouts),
        hierarchy_(hierarchy),
        tree_(tree),
        backlog_(backlog),
        versions_(versions),
        reconciler_(reconciler),
        job_(job) {}

  // The job's inode has no intent open. The outcome ends the job.
  Result<Outcome> Prepare(const Intent& refused);
  // To the same offsets.
  Result<> CopyRange(const tiers::BackingFile& source, const tiers::BackingFile& target, Range range);

 private:
  // The directory is made anew, and its entries then move there one by one.
  Result<Outcome> SplitDirectory();
  Result<> LearnEntries();

  // Anything else is copied to a hidden name in `directory`.
  Result<Outcome> Copy(const Link& from, FileId directory);
  Result<> CopyBytes(const tiers::BackingFile& source, const tiers::BackingFile& target);
  Result<struct stat> MakeCopy(const Link& from, const Link& to, const metad::Attributes& attrs);
  Inode& Separate(Txn& txn, Inode& inode, const Link& name);

  metad::Namespace& names_;
  metad::Layouts& layouts_;
  Hierarchy& hierarchy_;
  BackingTree& tree_;
  Backlog& backlog_;
  Versions& versions_;
  Reconciler& reconciler_;
  Job job_;
};

}  // namespace tierfs::placement
