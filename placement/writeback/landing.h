#pragma once

#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/lifecycle.h"
#include "placement/recovery/reconciler.h"
#include "placement/rules/settings.h"
#include "placement/versions.h"
#include "placement/writeback/bundles.h"
#include "placement/writeback/data_landing.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// One job: takes an inode's data, attributes and names to the backing directory, in that order.
class Landing {
 public:
  Landing(const Settings& settings, metad::Namespace& names, BackingTree& tree, Backlog& backlog,
          Bundles& bundles, Versions& versions, Lifecycle& lifecycle, Reconciler& reconciler, const Job& job,
          NamePlans& plans, Steps& steps, AttributeLanding& attributes, DataLanding& data, Crossing& crossing)
      : settings_(settings),
        names_(names),
        tree_(tree),
        backlog_(backlog),
        bundles_(bundles),
        versions_(versions),
        lifecycle_(lifecycle),
        reconciler_(reconciler),
        job_(job),
        plans_(plans),
        steps_(steps),
        attributes_(attributes),
        data_(data),
        crossing_(crossing) {}

  Outcome Run();

 private:
  // What the job answers for. Whatever comes later is left to the next one.
  struct Brief {
    std::vector<Link> names;
    bool lands_contents = false;
    bool overdue = false;  // It has been written to for longer than an open file is waited for.
    bool gets_first_name = false;
    bool is_file = false;
    bool stands_by = false;
    bool swaps = false;  // Scratch: only its data goes, to a hidden name.
    Stop still_open;     // Set if the file may not take its name yet.
  };

  Outcome AttemptAndRepair();
  Result<Outcome> Attempt();
  Result<std::optional<Brief>> Prepare();
  [[nodiscard]] bool HasLostItsPurpose(const Inode& retained) const;
  Stop StillOpen(Txn& txn, Inode& inode, bool overdue);
  Result<Outcome> Swap();
  Result<Stop> LandContents(const Brief& brief);
  // Takes the steps that `plan` chooses, until it chooses none.
  Result<Stop> Repeat(const std::function<Result<Stop>(Txn&, Inode&)>& plan);
  Result<Stop> AwaitBundle();
  Result<Stop> PlanEnd(Txn& txn, Inode& inode, const Brief& brief);
  Result<Outcome> FreeItsRoom(Outcome blocked);
  Outcome Conclude();
  Result<bool> UnlockDirectories();

  const Settings& settings_;
  metad::Namespace& names_;
  BackingTree& tree_;
  Backlog& backlog_;
  Bundles& bundles_;
  Versions& versions_;
  Lifecycle& lifecycle_;
  Reconciler& reconciler_;
  const Job job_;
  NamePlans& plans_;
  Steps& steps_;
  AttributeLanding& attributes_;
  DataLanding& data_;
  Crossing& crossing_;
  bool awaits_members_ = false;
};

}  // namespace tierfs::placement
