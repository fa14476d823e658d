#pragma once

#include "metad/layout/layouts.h"
#include "placement/backing_tree.h"
#include "placement/cache/writer.h"
#include "placement/file_policies.h"
#include "placement/lifecycle.h"
#include "placement/reading/loader.h"
#include "placement/reading/reader.h"
#include "placement/recovery/fallback.h"
#include "placement/writeback/bundles.h"
#include "placement/writeback/schedule/dispatcher.h"
#include "placement/writeback/schedule/drains.h"

namespace tierfs::placement {

// Assembles and owns the parts of placement for one volume, each built on those before it. Starts no thread.
// It is for those who assemble more: a class that does the work takes the parts that it uses.
struct Engine {
  struct Backing {
    tiers::BackingDir root;
    dev_t device = 0;
    tiers::IoEngine io_engine = tiers::IoEngine::kPosix;
  };

  Engine(Settings chosen, Rules chosen_rules, metad::Namespace& records, const metad::Superblock& super,
         Backing backing, size_t cached_layouts);

  // Carries on from the records of an earlier daemon, before anything else is called. `reranks`: the eviction
  // rule is not the one that they were made under.
  Result<> Recover(bool rebooted, bool reranks);
  // Runs one job of the dispatcher's.
  Outcome Land(const Job& job);

  Settings settings;
  Rules rules;
  metad::Namespace& names;
  metad::Store& store = names.store();
  metad::Layouts layouts;
  Activity activity;
  Hierarchy hierarchy;
  BackingTree tree;
  Agenda agenda{settings, activity, [this] { return allocator.pressure(); }};
  Backlog backlog{agenda};
  Drains drains{agenda};
  Dispatcher dispatcher{agenda, backlog, [this] { return allocator.crowded(); }};
  Bundles bundles{settings, names, backlog, hierarchy};
  Allocator allocator{settings, hierarchy, layouts, backlog, drains, tree.speed};
  Buffer buffer{store, hierarchy, allocator};
  Reconciler reconciler{names, layouts, hierarchy, buffer, backlog, tree};
  Versions versions{layouts, buffer, backlog, tree};
  Lifecycle lifecycle{names, layouts, hierarchy, buffer, backlog, versions};
  Fallback fallback{names, backlog, drains, versions, lifecycle, reconciler};
  Packer packer{settings, hierarchy, layouts, allocator, activity};
  Organizer organizer{settings, hierarchy, layouts, allocator, buffer, backlog, packer, activity};
  FilePolicies policies{settings, rules, buffer, organizer};
  Writer writer{hierarchy, allocator, buffer, packer, organizer, activity};
  BaseReader bases{settings, names, tree};
  Reader reader{names, hierarchy, backlog, buffer, organizer, bases};
  Loader loader{hierarchy, backlog, allocator, buffer, organizer, bases};
};

}  // namespace tierfs::placement
