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
          settings, activity, [this] { return allocator.pressure(); },
          [this] { return allocator.crowded(); }),
      bundles(settings, names, backlog, super.segment_bytes),
      allocator(settings, hierarchy, layouts, backlog, tree.speed),
      buffer(store, hierarchy, allocator),
      reconciler(names, layouts, hierarchy, buffer, backlog, tree),
      lifecycle(names, layouts, hierarchy, buffer, backlog, tree, reconciler),
      packer(settings, hierarchy, layouts, allocator, activity),
      organizer(settings, hierarchy, layouts, allocator, buffer, backlog, packer, activity) {}

FilePolicy Engine::PolicyFor(Txn& txn, const Inode& inode, std::vector<std::string>* rules_applied) const {
  FilePolicy file_policy = rules.empty() || inode.names.empty()
                               ? rules.usual()
                               : rules.For(txn.PathOf(inode), inode.is_dir(), rules_applied);
  ApplyHints(inode, rules, file_policy);
  if (inode.scratch) {
    file_policy.mode = Mode::kScratch;
  } else if (file_policy.mode == Mode::kScratch) {
    file_policy.mode = Mode::kAsync;
  }
  if (file_policy.writes_through()) file_policy.flush = FlushTrigger::kWrite;
  return file_policy;
}

void Engine::SetTrigger(Txn& txn, Inode& inode, const FilePolicy& file_policy) const {
  const auto trigger = file_policy.flush == settings.flush
                           ? std::nullopt
                           : std::optional(static_cast<uint8_t>(file_policy.flush));
  if (inode.trigger != trigger) txn.Edit(inode).trigger = trigger;
}

void Engine::Apply(const FilePolicy& file_policy, Layout& layout) {
  const metad::StoredPolicy old = layout.file_policy;
  const bool bypass = file_policy.mode == Mode::kBypass;
  metad::StoredPolicy stored{.policy = file_policy.policy,
                             .tier = file_policy.tier,
                             .pin = old.pin_is_chosen ? old.pin : file_policy.pin,
                             .pin_is_chosen = old.pin_is_chosen,
                             .scratch = file_policy.mode == Mode::kScratch,
                             .bypass = bypass};
  if (bypass) stored.pin.reset();
  if (stored == old) return;
  buffer.SetFilePolicy(layout, stored);
  organizer.GatherLater(layout);
}

}  // namespace tierfs::placement
