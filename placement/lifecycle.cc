#include "placement/lifecycle.h"

#include "base/log.h"

namespace tierfs::placement {
namespace {

bool Unneeded(const Inode& inode) {
  return inode.removed() && inode.opens == 0 && !inode.lingers && !inode.has_role();
}

}  // namespace

void Lifecycle::Change(Txn& txn, Inode& inode, unsigned changes) {
  txn.Edit(inode).changes |= changes;
  backlog_.Changed(inode);
}

void Lifecycle::Deliver(Txn& txn, Inode& inode) {
  versions_.TakePreviousAlong(txn, inode);
  if (inode.removed() || inode.scratch || !inode.pending()) return;
  backlog_.Declare(inode);
  if (inode.replacing()) backlog_.SetBarrier(inode.id);
  for (const Link& name : txn.ContestedNames(inode)) {
    // With a retained version in between, the wait of what lies under it must end.
    if (const Inode* under = RemovedAt(txn, name)) backlog_.SetBarrier(under->id);
  }
}

void Lifecycle::DeclareWhole(Txn& txn, Inode& inode) {
  txn.Edit(inode).Note(FileEvent::kDeclaredWhole);
  Deliver(txn, inode);
  versions_.EndLog(txn, inode);
}

void Lifecycle::Unname(Txn& txn, Inode& inode, const Link& link) {
  txn.RemoveName(inode, link);
  inode.attrs.links = inode.is_dir() ? 0 : std::max(inode.attrs.links, 1U) - 1;
  versions_.TakePreviousAlong(txn, inode);
  if (inode.removed()) {
    inode.former.reset();
    versions_.Supersede(txn, inode);
    const bool entry_free = versions_.NextAt(txn, link) == kNoFile;
    const bool whole = inode.progress() != Progress::kWriting && inode.predecessor == kNoFile;
    // A directory that never landed can only be occupied by retained versions, and they need it.
    const bool houses_retained = inode.is_dir() && !inode.in_backing() && inode.residents > 0;
    const bool stands_in = backlog_.MustOutlive(inode.id, entry_free && whole);
    if (stands_in) backlog_.StandIn(inode.id);
    if (stands_in || (entry_free && houses_retained)) txn.SetRole(inode, FileEvent::kRetained, link);
  }
  if (inode.in_backing() || inode.intent || inode.retained()) backlog_.SetBarrier(inode.id);
  backlog_.Changed(inode);
}

Result<LayoutPtr> Lifecycle::LayoutOf(FileId id) {
  uint64_t landed_size = 0;
  {
    Txn txn(names_);
    landed_size = TRY(txn.Get(id))->validator.size;
  }
  return layouts_.FindOrAdd(id, landed_size);
}

void Lifecycle::Reap(FileId id) {
  const Result<LayoutPtr> layout = layouts_.Find(id);
  if (!layout) return;
  LayoutLock lock;
  if (*layout) lock = LayoutLock((*layout)->mutex);
  Txn txn(names_);
  Inode* inode = txn.Find(id);
  if (inode == nullptr || !Unneeded(*inode)) return;
  if (inode->changes != 0) txn.Edit(*inode).changes = 0;
  const bool erase = !inode->in_backing() && !inode->intent && inode->predecessor == kNoFile &&
                     inode->entries == 0 && inode->residents == 0;
  if (erase) {
    versions_.Forget(txn, *inode);
    txn.Erase(*inode);
    backlog_.Forget(id);
  }
  if (!*layout) return;
  const bool large = (*layout)->segments.size() > 1;
  buffer_.DropAll(**layout);
  hierarchy_.Save(**layout, txn);
  layouts_.Forget(id);
  // So that the next file takes this one's warm buckets, and no more of the job's memory.
  if (large) LogIfFailed(names_.store().Commit());
}

}  // namespace tierfs::placement
