#include "base/text.h"
#include "fs/core.h"
#include "fs/steering/staging.h"
#include "fs/steering/steering.h"

namespace tierfs::fs {
namespace {

constexpr int kPipelineFailed = EPIPE;

std::optional<StageRequest::Action> StagingNamed(std::string_view name) {
  using enum StageRequest::Action;
  for (const auto& [word, action] : {std::pair{"prefetch", kPrefetch}, std::pair{"evict", kEvict},
                                     std::pair{"pin", kPin}, std::pair{"unpin", kUnpin}}) {
    if (name == word) return action;
  }
  return std::nullopt;
}

Result<std::string> PresentPath(placement::Engine& engine, InodeId id) {
  Txn txn(engine.names);
  const Inode* inode = txn.Find(id);
  if (inode == nullptr || (inode->names.empty() && id != kRootInode)) return Error{ENOENT};
  return txn.PathOf(*inode);
}

// The file's own trouble, or else that of whatever it waits for.
Error WhyNotLanded(placement::Engine& engine, InodeId id) {
  if (const std::optional<placement::Trouble> own = engine.drains.TroubleOf(id)) return {own->error.code};
  const std::vector<placement::Trouble> others = engine.drains.Troubles(engine.settings.refusal_timeout);
  return {others.empty() ? EIO : others.front().error.code};
}

}  // namespace

// The words are ACTION[:RANGE[:TIER]].
Result<uint64_t> Steering::Start(InodeId inode, Words words, uint32_t node) {
  using enum StageRequest::Action;
  if (words.empty() || words.size() > 3) return Error{EINVAL};
  const std::optional<StageRequest::Action> action = StagingNamed(words[0]);
  if (!action && words[0] != "flush") return Error{EINVAL};
  const std::string tier = words.size() == 3 ? Lowercase(words[2]) : "";
  if (!tier.empty() && ((action != kPrefetch && action != kPin) || !core_.engine.rules.TierNamed(tier)))
    return Error{EINVAL};

  const std::string_view asked = words.size() >= 2 ? words[1] : "0+0";
  // That costs the file its cached pages, and a prefetch needs it only to learn that the file has grown.
  if (action != kPrefetch || !RangeIn(inode, asked)) TRY(CollectWrites(inode));
  const metad::Range range = TRY(RangeIn(inode, asked));
  if (action)
    return StartStaging({.inode = inode, .action = *action, .range = range, .tier = tier, .node = node});
  // Now, and not when the work begins: by then the program may be halfway through writing the file again.
  TRY(DeclareWhole(inode));
  return tickets_.Start(Tickets::Lane::kLanding, [this, inode] { return Land(inode); });
}

Result<uint64_t> Steering::StartStaging(const StageOrder& order) {
  using enum StageRequest::Action;
  const bool loads = order.action == kPrefetch || order.action == kPin;
  return tickets_.Start(loads ? Tickets::Lane::kLoading : Tickets::Lane::kLanding,
                        [this, order]() -> Result<> {
                          Result<> landed = order.action == kEvict ? Land(order.inode) : Result<>();
                          // The input of a failed pipeline has landed, which is all that an eviction needs.
                          if (!landed && landed.code() != kPipelineFailed) return landed;
                          return StageInode(core_, volume_->file_system(), order, tickets_.stopping());
                        });
}

// As a flush does with a file that it names.
Result<> Steering::DeclareWhole(InodeId inode) {
  placement::Engine& engine = core_.engine;
  TRY(core_.write_access.CheckNames(inode));
  {
    Txn txn(engine.names);
    Inode* file = TRY(CurrentInode(txn, inode));
    if (!file->is_file()) return {};
    core_.scratch.End(txn, *file);
    if (file->writers > 0 && file->pending()) {
      txn.Edit(*file).Note(FileEvent::kDeclaredWhole);
      engine.lifecycle.Deliver(txn, *file);
    }
  }
  core_.scratch.ReapplyPolicies({inode});
  return engine.store.Commit();
}

Result<> Steering::Land(InodeId inode) {
  placement::Engine& engine = core_.engine;
  const auto goes_on = [this](const FlushProgress&) { return !tickets_.stopping(); };
  while (!tickets_.stopping()) {
    const std::string path = TRY(PresentPath(engine, inode));
    const Result<FlushOutcome> outcome = volume_->Flush(
        {.paths = {path}, .timeout = engine.settings.refusal_timeout, .declares = false}, goes_on);
    // After a rename, that may have been another file, or none.
    if (TRY(PresentPath(engine, inode)) != path) continue;
    if (!TRY(outcome).landed) return WhyNotLanded(engine, inode);
    if (outcome->failed_pipelines != 0) return Error{kPipelineFailed};
    // A flush passes over scratch, which the file may have become since it was asked for.
    Txn txn(engine.names);
    const Inode* landed = TRY(txn.Get(inode));
    return landed->is_file() && landed->scratch ? Error{EBUSY} : Result<>();
  }
  return Error{ECANCELED};
}

}  // namespace tierfs::fs
