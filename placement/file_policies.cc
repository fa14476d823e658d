#include "placement/file_policies.h"

#include "placement/rules/hints.h"

namespace tierfs::placement {

FilePolicy FilePolicies::For(Txn& txn, const Inode& inode, std::vector<std::string>* rules_applied) const {
  FilePolicy file_policy = rules_.empty() || inode.names.empty()
                               ? rules_.usual()
                               : rules_.For(txn.PathOf(inode), inode.is_dir(), rules_applied);
  ApplyHints(inode, rules_, file_policy);
  if (inode.scratch) {
    file_policy.mode = Mode::kScratch;
  } else if (file_policy.mode == Mode::kScratch) {
    file_policy.mode = Mode::kAsync;
  }
  if (file_policy.writes_through()) file_policy.flush = FlushTrigger::kWrite;
  return file_policy;
}

void FilePolicies::SetTrigger(Txn& txn, Inode& inode, const FilePolicy& file_policy) const {
  const auto trigger = file_policy.flush == settings_.flush
                           ? std::nullopt
                           : std::optional(static_cast<uint8_t>(file_policy.flush));
  if (inode.trigger != trigger) txn.Edit(inode).trigger = trigger;
}

void FilePolicies::Apply(const FilePolicy& file_policy, Layout& layout) {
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
  buffer_.SetFilePolicy(layout, stored);
  organizer_.GatherLater(layout);
}

}  // namespace tierfs::placement
