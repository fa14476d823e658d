#include "placement/engine.h"

#include <utility>

#include "placement/rules/hints.h"

namespace tierfs::placement {

Engine::Engine(Settings chosen, Rules chosen_rules, metad::Namespace& records, const metad::Superblock& super,
               Backing backing, size_t cached_layouts)
    : settings(std::move(chosen)),
      rules(std::move(chosen_rules)),
      store(records.store()),
      names(records),
      layouts(store, cached_layouts),
      hierarchy(store, super.segment_bytes, super.run, settings.eviction),
      traffic(hierarchy.traffic),
      tree(settings, names, std::move(backing.root), backing.device, backing.io_engine),
      backlog(
          settings, activity, [this] { return room.pressure(); }, [this] { return room.crowded(); }),
      bundles(settings, names, backlog, super.segment_bytes),
      room(settings, hierarchy, layouts, backlog, tree.speed),
      buffer(store, hierarchy, room),
      reconciler(names, layouts, hierarchy, buffer, backlog, tree),
      lifecycle(names, layouts, hierarchy, buffer, backlog, tree, reconciler),
      packer(settings, hierarchy, layouts, room, activity),
      organizer(settings, hierarchy, layouts, room, buffer, backlog, packer, activity) {}

Treatment Engine::Treat(Txn& txn, const Node& node, std::vector<std::string>* rules_applied) const {
  Treatment treatment = rules.empty() || node.names.empty()
                            ? rules.usual()
                            : rules.For(txn.PathOf(node), node.is_dir(), rules_applied);
  ApplyHints(node, rules, treatment);
  if (node.scratch) {
    treatment.mode = Mode::kScratch;
  } else if (treatment.mode == Mode::kScratch) {
    treatment.mode = Mode::kAsync;
  }
  if (treatment.writes_through()) treatment.flush = FlushTrigger::kWrite;
  return treatment;
}

void Engine::SetTrigger(Txn& txn, Node& node, const Treatment& treatment) const {
  const auto trigger =
      treatment.flush == settings.flush ? std::nullopt : std::optional(static_cast<uint8_t>(treatment.flush));
  if (node.trigger != trigger) txn.Edit(node).trigger = trigger;
}

void Engine::Apply(const Treatment& treatment, Layout& layout) {
  const metad::Care old = layout.care;
  const bool bypass = treatment.mode == Mode::kBypass;
  metad::Care care{.policy = treatment.policy,
                   .tier = treatment.tier,
                   .pin = old.pin_is_chosen ? old.pin : treatment.pin,
                   .pin_is_chosen = old.pin_is_chosen,
                   .scratch = treatment.mode == Mode::kScratch,
                   .bypass = bypass};
  if (bypass) care.pin.reset();
  if (care == old) return;
  buffer.SetCare(layout, care);
  organizer.GatherLater(layout);
}

}  // namespace tierfs::placement
