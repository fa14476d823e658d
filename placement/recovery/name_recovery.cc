#include "placement/recovery/name_recovery.h"

#include "placement/writeback/steps.h"

namespace tierfs::placement {

Result<> NameRecovery::Run() {
  std::vector<FileId> holders;
  const std::vector<FileId> pending = TRY(names_.PendingInodes());
  // A retained version is older than whatever wants its name, and must not wait for that.
  for (const FileId id : pending) {
    Txn txn(names_);
    Inode* inode = txn.Find(id);
    if (inode == nullptr) continue;
    if (inode->previous()) fallback_.KeepPrevious(txn, *inode);
    if (inode->retained()) backlog_.Declare(*inode);
    versions_.Resume(txn, *inode);
  }
  for (const FileId id : pending) {
    if (TRY(Requeue(id))) holders.push_back(id);
  }
  // Only now is it known which files have a name: an old version may have got its own back.
  for (const FileId id : found_.lost) {
    Txn txn(names_);
    if (const Inode* inode = txn.Find(id); inode != nullptr && !inode->removed()) backlog_.NoteLost(*inode);
  }
  // The order of events is not stored, so every removal waits for every file.
  for (const FileId id : holders) backlog_.SetBarrier(id);
  return {};
}

// True if the inode removes or replaces something.
Result<bool> NameRecovery::Requeue(FileId id) {
  bool resolve_first = false;
  {
    Txn txn(names_);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr) return false;
    resolve_first = inode->rewritten() && inode->intent && inode->intent.kind != Intent::Kind::kCreate;
  }
  if (resolve_first)
    TRY(Steps(names_, tree_, backlog_, reconciler_, {.file = id, .since = kNeverSeq}).Resolve());

  Txn txn(names_);
  Inode* inode = TRY(txn.Get(id));
  if (inode->is_file() && !std::ranges::binary_search(found_.with_layout, id))
    txn.Edit(*inode).attrs.size = inode->validator.size;
  if (inode->progress() == Progress::kWriting && !inode->names.empty())
    fallback_.SetAsideUnfinished(txn, *inode,
                                 std::ranges::binary_search(found_.lost, inode->retained_version));
  const bool arrives =
      std::ranges::any_of(inode->names, [&](const Link& name) { return !inode->HasBackingLink(name); });
  if (arrives || (!inode->removed() && (inode->changes & metad::kData) != 0)) backlog_.Declare(*inode);
  backlog_.Changed(*inode);
  bundles_.Resume(txn, *inode);
  if (inode->intent || (inode->removed() && !inode->published())) backlog_.Poke(*inode);
  return inode->replacing() || inode->retained() || inode->backing_links.size() > inode->names.size();
}

}  // namespace tierfs::placement
