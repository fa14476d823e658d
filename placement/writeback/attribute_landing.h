#pragma once

#include <functional>

#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/writeback/name_plans.h"
#include "placement/writeback/schedule/backlog.h"
#include "placement/writeback/steps.h"

namespace tierfs::placement {

// Lands an inode's mode, owner, times and xattrs.
class AttributeLanding {
 public:
  struct Plan {
    tiers::AttrUpdate update;
    metad::Attributes attrs;  // As they were when it was made.
    unsigned changes = 0;     // Those that it settles.
  };
  using Setter = std::function<Result<>(const tiers::AttrUpdate&)>;

  AttributeLanding(metad::Namespace& names, BackingTree& tree, Backlog& backlog, FileId file,
                   NamePlans& plans, Steps& steps)
      : names_(names), tree_(tree), backlog_(backlog), file_(file), plans_(plans), steps_(steps) {}

  // As a step of its own.
  Result<Stop> Land();
  // As the end of a step that wrote the file. Settle follows its sync, and closes its intent.
  Result<Plan> Set(const struct stat& current, const Setter& set);
  void Settle(Txn& txn, Inode& inode, const Plan& plan, const struct stat& landed);

 private:
  Result<bool> OnlyLockingIsLeft() const;
  [[nodiscard]] Plan MakePlan(const Inode& inode, const struct stat& current) const;
  Result<> SetOneByOne(const Plan& plan, const Setter& set);

  metad::Namespace& names_;
  BackingTree& tree_;
  Backlog& backlog_;
  const FileId file_;
  NamePlans& plans_;
  Steps& steps_;
};

}  // namespace tierfs::placement
