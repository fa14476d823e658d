#include "fs/posix/syncs.h"

#include <absl/container/flat_hash_set.h>

#include "base/env/parallel.h"
#include "placement/cache/upkeep.h"

namespace tierfs::fs {
namespace {

using placement::Outcome;
using placement::Standing;

constexpr Duration kLandingPoll = std::chrono::milliseconds(50);
// Time for a fresh try at a file that has long been refused.
constexpr Duration kRetryGrace = std::chrono::seconds(1);
// Like any program on a shared file system, an fsync waits for a server that does not answer.
constexpr Duration kEndlessSilence = std::chrono::years(1);

// The trouble of the file, or of a directory that has to land before it can.
std::optional<placement::Trouble> TroubleAbove(const Syncs::Parts& parts, InodeId id) {
  Txn txn(parts.names);
  for (const Inode* inode = txn.Find(id); inode != nullptr; inode = txn.Find(inode->lane())) {
    if (auto trouble = parts.drains.TroubleOf(inode->id)) return trouble;
    if (inode->in_backing()) break;
  }
  return std::nullopt;
}

// Whether each entry of `directory` that has yet to land is that of one of `files`.
bool AccountFor(Txn& txn, const std::vector<InodeId>& files, InodeId directory) {
  absl::flat_hash_set<std::string_view> owed;
  for (const InodeId id : files) {
    const Inode* inode = txn.Find(id);
    if (inode == nullptr) continue;
    const auto count = [&](const metad::Link& link) {
      if (link.parent != directory) return;
      const metad::Dentry dentry = txn.GetDentry(link);
      // The file that wants the name answers for it, and replaces what is there.
      if (dentry.owed() && (dentry.want == id || dentry.want == metad::kNoFile)) owed.insert(link.name);
    };
    std::ranges::for_each(inode->names, count);
    std::ranges::for_each(inode->backing_links, count);
    if (inode->intent.to.hidden()) count(inode->intent.to);
  }
  const Inode* parent = txn.Find(directory);
  return parent == nullptr || owed.size() >= parent->unsettled;
}

// Includes all whose entry in `directory` has yet to land. Most are in its lane, and the directory is read
// only if those do not account for all: for a further link, or a file that has moved out.
Result<std::vector<InodeId>> UnsettledIn(const Syncs::Parts& parts, InodeId directory) {
  std::vector<InodeId> files = parts.drains.PendingInLane(directory);
  if (Txn txn(parts.names); AccountFor(txn, files, directory)) return files;
  absl::flat_hash_set<InodeId> seen(files.begin(), files.end());
  TRY(parts.names.ForEachDentry(directory, [&](std::string_view, const metad::Dentry& dentry) {
    for (const InodeId id : {dentry.want, dentry.have, dentry.retained}) {
      if (dentry.owed() && id != metad::kNoFile && seen.insert(id).second) files.push_back(id);
    }
  }));
  return files;
}

}  // namespace

// False if no tier could take it. `declares`: the file is whole as it is.
Result<bool> Syncs::SyncToTier(const OpenFile& file, bool declares) {
  Layout& layout = *file.layout;
  const LayoutLock lock(layout.mutex);
  if (!layout.lost.empty()) return placement::LostError();
  const bool durable = tiers_can_sync_ && file.file_policy.fsync == placement::FsyncTarget::kTier &&
                       !file.file_policy.writes_through() && parts_.buffer.MakeDurable(layout);
  if (durable) layout.synced_size = layout.size;
  layout.unsaved = layout.unsaved || durable;
  Txn txn(parts_.names);
  Inode* inode = TRY(txn.Get(layout.id));
  if (declares) {
    parts_.lifecycle.DeclareWhole(txn, *inode);
    if (durable) parts_.versions.Supersede(txn, *inode);
  }
  parts_.hierarchy.Save(layout, txn);
  return durable && layout.lost.empty();
}

// True if the file has to land for that.
Result<bool> Syncs::SyncAmongAll(InodeId id) {
  OpenFile file{.inode = id};
  bool closed = false;
  {
    Txn txn(parts_.names);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || inode->stays()) return false;
    if (parts_.hierarchy.far != nullptr) return true;  // Other nodes may hold parts of it.
    if (inode->removed() || (inode->changes & metad::kData) == 0)
      return !tiers_can_sync_ || parts_.settings.fsync != placement::FsyncTarget::kTier;
    file.file_policy = parts_.policies.For(txn, *inode);
    // Whoever syncs everything does not know whether another's checkpoint is complete.
    closed = inode->writers == 0 || inode->progress() == Progress::kFlushed;
  }
  file.layout = TRY(parts_.lifecycle.LayoutOf(id));
  return !TRY(SyncToTier(file, closed));
}

Result<> Syncs::Land(std::vector<InodeId> files, Landed until) {
  AboutToBlock();
  const placement::Seq before = parts_.drains.Now();
  const Instant start = Clock::Now();
  parts_.drains.Demand(files);
  for (;;) {
    const Standing standing = parts_.drains.Await(files, before, kLandingPoll, kEndlessSilence);
    if (standing == Standing::kLanded) break;
    if (Interrupted() || parts_.drains.stopping()) return Error{EINTR};
    if (standing == Standing::kMoving) continue;

    bool troubled = false;
    for (const InodeId file : files) {
      const std::optional<placement::Trouble> trouble = TroubleAbove(parts_, file);
      if (!trouble || trouble->kind == Outcome::Kind::kOpen) continue;
      const Duration timeout = parts_.settings.refusal_timeout;
      const Instant give_up_at = std::max(trouble->since + timeout, start + std::min(kRetryGrace, timeout));
      if (trouble->kind == Outcome::Kind::kLost ||
          (Clock::Now() >= give_up_at && !parts_.drains.RetryIsUnderWay(give_up_at, timeout)))
        return trouble->error;
      troubled = true;
    }
    // The data is durable under a hidden name, and only its name waits behind another file's trouble.
    if (troubled) continue;
    if (until == Landed::kUnderAnyName) break;
    return Error{EAGAIN};
  }
  return parts_.store.Sync();
}

Result<> Syncs::SyncAll() {
  constexpr size_t kFilesAtOnce = 16;  // They share the syncs of the devices.
  AboutToBlock();
  parts_.lending.CollectAll();
  const std::vector<InodeId> pending = parts_.drains.PendingBefore(parts_.drains.Now());
  std::vector<Result<bool>> must_land(pending.size(), false);
  ForEachInParallel(pending.size(), kFilesAtOnce,
                    [&](size_t at) { must_land[at] = SyncAmongAll(pending[at]); });
  std::vector<InodeId> files;
  Result<> outcome;
  for (size_t at = 0; at < pending.size(); ++at) {
    if (must_land[at] && *must_land[at]) files.push_back(pending[at]);
    // One that has been removed meanwhile needs nothing.
    if (!must_land[at] && must_land[at].code() != ESTALE) outcome = must_land[at].error();
  }
  TRY(Land(std::move(files)));
  parts_.hierarchy.Collect();
  return outcome;
}

Result<> Syncs::Fsync(OpenFile& file) {
  bool stays = false;
  {
    Txn txn(parts_.names);
    const Inode* inode = TRY(txn.Get(file.inode));
    if (inode->removed()) return {};
    stays = inode->stays();
  }
  // Scratch need not outlive the node.
  if (stays) return parts_.metadata.Flush(file);
  AboutToBlock();
  if (!TRY(SyncToTier(file))) {
    const uint64_t reshapes = (LayoutLock(file.layout->mutex), file.layout->reshapes);
    TRY(Land({file.inode}));
    const LayoutLock lock(file.layout->mutex);
    if (!file.layout->lost.empty()) return placement::LostError();
    if (file.layout->reshapes == reshapes) file.layout->synced_size = file.layout->base_size;
    file.layout->unsaved = true;
    parts_.hierarchy.Save(*file.layout);
  }
  TRY(parts_.store.Sync());
  parts_.hierarchy.Collect();
  const std::optional<placement::Trouble> trouble = parts_.drains.TroubleOf(file.inode);
  return trouble && trouble->kind == Outcome::Kind::kRefused ? trouble->error : Result<>();
}

Result<> Syncs::SyncDir(InodeId directory) {
  if (tiers_can_sync_ && parts_.settings.fsync == placement::FsyncTarget::kTier && IsIntact(parts_.hierarchy))
    return parts_.store.Sync();
  std::vector<InodeId> files;
  // A removed directory goes only after its entries.
  for (std::vector<InodeId> todo{directory}; !todo.empty();) {
    const InodeId parent = todo.back();
    todo.pop_back();
    for (const InodeId id : TRY(UnsettledIn(parts_, parent))) {
      Txn txn(parts_.names);
      const Inode* inode = txn.Find(id);
      // A file that is being written has not been declared whole.
      if (inode == nullptr || inode->writers > 0 ||
          (inode->names == inode->backing_links && !inode->retained()))
        continue;
      files.push_back(id);
      if (inode->is_dir() && inode->removed() && inode->lane() == parent && id != directory)
        todo.push_back(id);
    }
  }
  files.push_back(directory);
  return Land(std::move(files));
}

}  // namespace tierfs::fs
