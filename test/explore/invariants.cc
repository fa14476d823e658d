#include "test/explore/invariants.h"

namespace tierfs::test {
namespace {

using metad::Inode;
using metad::Link;
using metad::Txn;

// Each of these returns what is wrong, or null.

const char* FaultInNames(Txn& txn, const Inode& inode) {
  if (inode.names.size() > (inode.is_dir() ? 1 : inode.attrs.links)) return "it has more names than links";
  if (inode.removed() && !inode.names.empty()) return "it is removed, and has a name";
  for (const Link& name : inode.names) {
    const metad::Dentry entry = txn.GetDentry(name);
    if (entry.want != inode.id) return "one of its names leads elsewhere";
    if (entry.type != (inode.attrs.mode & S_IFMT)) return "a listing shows another type";
    if (name.hidden()) return "one of its names is hidden";
    const Inode* parent = txn.Find(name.parent);
    if (parent == nullptr || parent->entries == 0) return "its directory does not count it";
  }
  return nullptr;
}

const char* FaultInBackingLinks(Txn& txn, const Inode& inode) {
  if (inode.is_dir() && inode.backing_links.size() > 1) return "it is a directory with two backing links";
  for (const Link& link : inode.backing_links) {
    if (txn.GetDentry(link).have != inode.id) return "another file is at one of its backing links";
    const Inode* parent = txn.Find(link.parent);
    if (parent == nullptr || parent->residents == 0)
      return "the directory of a backing link does not count it";
  }
  return nullptr;
}

const char* FaultInState(Txn& txn, const Inode& inode) {
  if (inode.writers > inode.opens) return "it has more writers than opens";
  if (inode.has_role() && !inode.removed()) return "it has a role, and is not removed";
  if (inode.retained() && txn.GetDentry(inode.home).retained != inode.id)
    return "its entry retains another file";
  if (inode.successor == inode.id || inode.predecessor == inode.id) return "it follows itself";
  if (!inode.is_dir() && inode.entries + inode.residents + inode.unsettled > 0)
    return "it has entries, and is no directory";
  return nullptr;
}

}  // namespace

void Invariants::AtEnd(Txn& txn) {
  const auto edited = edited_.extract(&txn);
  if (edited.empty()) return;
  for (const metad::FileId id : edited.mapped()) {
    const Inode* inode = txn.Peek(id);
    if (inode == nullptr) continue;
    for (const auto find_fault : {FaultInNames, FaultInBackingLinks, FaultInState}) {
      if (const char* fault = find_fault(txn, *inode))
        journal_.Fail(fmt::format("after a transaction, inode {} at {}: {}", id, txn.PathOf(*inode), fault));
    }
  }
}

}  // namespace tierfs::test
