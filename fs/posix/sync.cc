#include <absl/container/flat_hash_set.h>

#include "base/env/parallel.h"
#include "fs/core.h"
#include "placement/cache/upkeep.h"

namespace tierfs::fs {
namespace {

using placement::Backlog;
using placement::Outcome;

constexpr Duration kLandingPoll = std::chrono::milliseconds(50);
// Time for a fresh try at a file that has long been refused.
constexpr Duration kRetryGrace = std::chrono::seconds(1);
// Like any program on a shared file system, an fsync waits for a server that does not answer.
constexpr Duration kEndlessSilence = std::chrono::years(1);

// False if no tier could take it. `declares`: the file is whole as it is.
Result<bool> SyncToTier(Core& core, const OpenFile& file, bool declares = true) {
  placement::Engine& engine = core.engine;
  Layout& layout = *file.layout;
  const LayoutLock lock(layout.mutex);
  if (!layout.lost.empty()) return placement::LostError();
  const bool durable = core.tiers_can_sync && file.treatment.fsync == placement::FsyncTarget::kTier &&
                       !file.treatment.writes_through() && engine.buffer.MakeDurable(layout);
  if (durable) layout.synced_size = layout.size;
  layout.unsaved = layout.unsaved || durable;
  Txn txn(engine.names);
  Node* node = TRY(txn.Get(layout.id));
  if (declares) {
    txn.Edit(*node).progress = Progress::kSynced;
    engine.lifecycle.Deliver(txn, *node);
    engine.lifecycle.EndLog(txn, *node);
    if (durable) engine.lifecycle.Supersede(txn, *node);
  }
  engine.hierarchy.Save(layout, txn);
  return durable && layout.lost.empty();
}

// True if the file has to land for that.
Result<bool> SyncAmongAll(Core& core, NodeId id) {
  placement::Engine& engine = core.engine;
  OpenFile file{.node = id};
  bool closed = false;
  {
    Txn txn(engine.names);
    const Node* node = txn.Find(id);
    if (node == nullptr || node->stays()) return false;
    if (engine.hierarchy.far != nullptr) return true;  // Other nodes may hold parts of it.
    if (node->removed() || (node->changes & metad::kData) == 0)
      return !core.tiers_can_sync || engine.settings.fsync != placement::FsyncTarget::kTier;
    file.treatment = engine.Treat(txn, *node);
    // Whoever syncs everything does not know whether another's checkpoint is complete.
    closed = node->writers == 0 || node->progress == Progress::kFlushed;
  }
  file.layout = TRY(engine.lifecycle.LayoutOf(id));
  return !TRY(SyncToTier(core, file, closed));
}

// The trouble of the file, or of a directory that has to land before it can.
std::optional<placement::Trouble> TroubleAbove(placement::Engine& engine, NodeId id) {
  Txn txn(engine.names);
  for (const Node* node = txn.Find(id); node != nullptr; node = txn.Find(node->lane())) {
    if (auto trouble = engine.backlog.TroubleOf(node->id)) return trouble;
    if (node->placed()) break;
  }
  return std::nullopt;
}

// Whether each entry of `directory` that has yet to land is that of one of `files`.
bool AccountFor(Txn& txn, const std::vector<NodeId>& files, NodeId directory) {
  absl::flat_hash_set<std::string_view> owed;
  for (const NodeId id : files) {
    const Node* node = txn.Find(id);
    if (node == nullptr) continue;
    const auto count = [&](const metad::Link& link) {
      if (link.parent != directory) return;
      const metad::Slot slot = txn.GetSlot(link);
      // The file that wants the name answers for it, and replaces what is there.
      if (slot.owed() && (slot.want == id || slot.want == metad::kNoFile)) owed.insert(link.name);
    };
    std::ranges::for_each(node->names, count);
    std::ranges::for_each(node->places, count);
    if (node->intent.to.hidden()) count(node->intent.to);
  }
  const Node* parent = txn.Find(directory);
  return parent == nullptr || owed.size() >= parent->unsettled;
}

// Includes all whose entry in `directory` has yet to land. Most are in its lane, and the directory is read
// only if those do not account for all: for a further link, or a file that has moved out.
Result<std::vector<NodeId>> UnsettledIn(placement::Engine& engine, NodeId directory) {
  std::vector<NodeId> files = engine.backlog.PendingInLane(directory);
  if (Txn txn(engine.names); AccountFor(txn, files, directory)) return files;
  absl::flat_hash_set<NodeId> seen(files.begin(), files.end());
  TRY(engine.names.ForEachSlot(directory, [&](std::string_view, const metad::Slot& slot) {
    for (const NodeId id : {slot.want, slot.have, slot.ghost}) {
      if (slot.owed() && id != metad::kNoFile && seen.insert(id).second) files.push_back(id);
    }
  }));
  return files;
}

}  // namespace

Result<> Core::Land(std::vector<NodeId> files, Landed until) {
  AboutToBlock();
  const placement::Seq before = engine.backlog.Now();
  const Instant start = Clock::now();
  engine.backlog.Demand(files);
  for (;;) {
    const Backlog::Standing standing = engine.backlog.Await(files, before, kLandingPoll, kEndlessSilence);
    if (standing == Backlog::Standing::kLanded) break;
    if (Interrupted() || engine.backlog.stopping()) return Error{EINTR};
    if (standing == Backlog::Standing::kMoving) continue;

    bool troubled = false;
    for (const NodeId file : files) {
      const std::optional<placement::Trouble> trouble = TroubleAbove(engine, file);
      if (!trouble || trouble->kind == Outcome::Kind::kOpen) continue;
      const Duration timeout = engine.settings.refusal_timeout;
      const Instant give_up_at = std::max(trouble->since + timeout, start + std::min(kRetryGrace, timeout));
      if (trouble->kind == Outcome::Kind::kLost ||
          (Clock::now() >= give_up_at && !engine.backlog.RetryIsUnderWay(give_up_at, timeout)))
        return trouble->error;
      troubled = true;
    }
    // The data is durable under a hidden name, and only its name waits behind another file's trouble.
    if (troubled) continue;
    if (until == Landed::kUnderAnyName) break;
    return Error{EAGAIN};
  }
  return engine.store.Sync();
}

Result<> Core::SyncAll() {
  constexpr size_t kFilesAtOnce = 16;  // They share the syncs of the devices.
  AboutToBlock();
  lending.CollectAll();
  const std::vector<NodeId> pending = engine.backlog.PendingBefore(engine.backlog.Now());
  std::vector<Result<bool>> must_land(pending.size(), false);
  ForEachInParallel(pending.size(), kFilesAtOnce,
                    [&](size_t at) { must_land[at] = SyncAmongAll(*this, pending[at]); });
  std::vector<NodeId> files;
  Result<> outcome;
  for (size_t at = 0; at < pending.size(); ++at) {
    if (must_land[at] && *must_land[at]) files.push_back(pending[at]);
    // One that has been removed meanwhile needs nothing.
    if (!must_land[at] && must_land[at].code() != ESTALE) outcome = must_land[at].error();
  }
  TRY(Land(std::move(files)));
  engine.hierarchy.Collect();
  return outcome;
}

Result<> CoreFileSystem::Fsync(OpenFile& file) {
  placement::Engine& engine = core_.engine;
  core_.lending.Collect(file.node);
  bool stays = false;
  {
    Txn txn(engine.names);
    const Node* node = TRY(txn.Get(file.node));
    if (node->removed()) return {};
    stays = node->stays();
  }
  // Scratch need not outlive the node.
  if (stays) return Flush(file);
  AboutToBlock();
  if (!TRY(SyncToTier(core_, file))) {
    const uint64_t reshapes = (LayoutLock(file.layout->mutex), file.layout->reshapes);
    TRY(core_.Land({file.node}));
    const LayoutLock lock(file.layout->mutex);
    if (!file.layout->lost.empty()) return placement::LostError();
    if (file.layout->reshapes == reshapes) file.layout->synced_size = file.layout->base_size;
    file.layout->unsaved = true;
    engine.hierarchy.Save(*file.layout);
  }
  TRY(engine.store.Sync());
  engine.hierarchy.Collect();
  const std::optional<placement::Trouble> trouble = engine.backlog.TroubleOf(file.node);
  return trouble && trouble->kind == Outcome::Kind::kRefused ? trouble->error : Result<>();
}

Result<> CoreFileSystem::SyncDir(NodeId directory) {
  placement::Engine& engine = core_.engine;
  if (core_.tiers_can_sync && engine.settings.fsync == placement::FsyncTarget::kTier &&
      IsIntact(engine.hierarchy))
    return engine.store.Sync();
  std::vector<NodeId> files;
  // A removed directory goes only after its entries.
  for (std::vector<NodeId> todo{directory}; !todo.empty();) {
    const NodeId parent = todo.back();
    todo.pop_back();
    for (const NodeId id : TRY(UnsettledIn(engine, parent))) {
      Txn txn(engine.names);
      const Node* node = txn.Find(id);
      // A file that is being written has not been declared whole.
      if (node == nullptr || node->writers > 0 || (node->names == node->places && !node->ghost)) continue;
      files.push_back(id);
      if (node->is_dir() && node->removed() && node->lane() == parent && id != directory) todo.push_back(id);
    }
  }
  files.push_back(directory);
  return core_.Land(std::move(files));
}

}  // namespace tierfs::fs
