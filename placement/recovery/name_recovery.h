#pragma once

#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/recovery/fallback.h"
#include "placement/recovery/layout_recovery.h"
#include "placement/recovery/reconciler.h"
#include "placement/versions.h"
#include "placement/writeback/bundles.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// Queues all that an earlier daemon left pending, once the layouts are restored.
class NameRecovery {
 public:
  NameRecovery(metad::Namespace& names, BackingTree& tree, Backlog& backlog, Bundles& bundles,
               Versions& versions, Reconciler& reconciler, Fallback& fallback, LayoutRecovery::Found found)
      : names_(names),
        tree_(tree),
        backlog_(backlog),
        bundles_(bundles),
        versions_(versions),
        reconciler_(reconciler),
        fallback_(fallback),
        found_(std::move(found)) {}

  Result<> Run();

 private:
  Result<bool> Requeue(FileId id);

  metad::Namespace& names_;
  BackingTree& tree_;
  Backlog& backlog_;
  Bundles& bundles_;
  Versions& versions_;
  Reconciler& reconciler_;
  Fallback& fallback_;
  const LayoutRecovery::Found found_;
};

}  // namespace tierfs::placement
