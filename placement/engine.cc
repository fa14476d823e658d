#include "placement/engine.h"

#include "placement/recovery/name_recovery.h"
#include "placement/writeback/landing.h"

namespace tierfs::placement {

Engine::Engine(Settings chosen, Rules chosen_rules, metad::Namespace& records, const metad::Superblock& super,
               Backing backing, size_t cached_layouts)
    : settings(std::move(chosen)),
      rules(std::move(chosen_rules)),
      names(records),
      layouts(store, cached_layouts),
      hierarchy(store, super.segment_bytes, super.run, settings.eviction),
      tree(settings, names, std::move(backing.root), backing.device, backing.io_engine) {}

Result<> Engine::Recover(bool rebooted, bool reranks) {
  LayoutRecovery::Found found =
      TRY(LayoutRecovery(names, layouts, hierarchy, buffer, policies, rebooted, reranks).Run());
  return NameRecovery(names, tree, backlog, bundles, versions, reconciler, fallback, std::move(found)).Run();
}

Outcome Engine::Land(const Job& job) {
  NamePlans plans(tree, backlog, bundles, versions, reconciler, job);
  Steps steps(names, tree, backlog, reconciler, job);
  Crossing crossing(names, layouts, hierarchy, tree, backlog, versions, reconciler, job);
  AttributeLanding attributes(names, tree, backlog, job.file, plans, steps);
  DataLanding data({names, hierarchy, tree, backlog, allocator, buffer, bases}, lifecycle, bundles, job,
                   plans, steps, attributes, crossing);
  Outcome outcome = Landing(settings, names, tree, backlog, bundles, versions, lifecycle, reconciler, job,
                            plans, steps, attributes, data, crossing)
                        .Run();
  if (const Result<> committed = store.CommitSoon(); !committed)
    outcome = {.kind = Outcome::Kind::kRefused, .error = committed.error()};
  hierarchy.Collect();
  organizer.NoteLanding();
  return outcome;
}

}  // namespace tierfs::placement
