#pragma once

#include <absl/container/btree_set.h>

#include <span>

#include "placement/backing_tree.h"
#include "placement/cache/buffer.h"
#include "placement/recovery/reconciler.h"
#include "placement/writeback/backlog.h"

namespace tierfs::placement {

// What becomes of a file's contents and backing links when it is changed, emptied or removed.
class Lifecycle {
 public:
  Lifecycle(metad::Namespace& names, metad::Layouts& layouts, Hierarchy& hierarchy, Buffer& buffer,
            Backlog& backlog, BackingTree& tree, Reconciler& reconciler)
      : names_(names),
        layouts_(layouts),
        hierarchy_(hierarchy),
        buffer_(buffer),
        backlog_(backlog),
        tree_(tree),
        reconciler_(reconciler) {}

  // Records that `changes` (bits of metad::Change, or none for names alone) have to land.
  void Change(Txn& txn, Inode& inode, unsigned changes);
  // The file is whole: later removals wait for it, and so does what it replaces.
  void Deliver(Txn& txn, Inode& inode);
  // Takes a name away for good.
  void Unname(Txn& txn, Inode& inode, const Link& link);
  // `old` is a removed file, which is to stay until its successor has a name in the backing directory.
  void SetSuccessor(Txn& txn, Inode& old, FileId successor);
  // The removed files whose successor the inode is: its own old contents, and what it was renamed onto.
  std::vector<Inode*> ReplacedBy(Txn& txn, const Inode& inode);
  // Whether later, whole contents of the inode have replaced `old`, and are kept as its retained version.
  static bool IsSuperseded(Txn& txn, const Inode& old, const Inode& inode);
  // The old contents of an emptied file, locked. Whoever moved them before the Txn is staged would have the
  // record of that overwritten by the Txn's older one.
  struct OldContents {
    LayoutPtr layout;
    LayoutLock lock;
  };
  // Truncates to nothing, and keeps the old contents, landed or not, until new ones are whole. Needs the
  // layout's lock. Hold the result until `txn` is staged.
  [[nodiscard]] OldContents Empty(Txn& txn, Inode& inode, Layout& layout);
  // The inode's new contents are whole, or unwanted: old ones that have not landed need no longer be kept,
  // unless only they were fsynced. Returns the inode to Reap, if any.
  FileId Supersede(Txn& txn, Inode& inode);
  // The inode's new contents came to nothing, and it has lost `names`. Its last whole contents get their name
  // back. A file that was removed there stays removed, and is kept under another name.
  void FallBack(Txn& txn, Inode& inode, std::span<const Link> names);
  // The inode is a log that replaces older contents. They move aside, and stay until EndLog. False if they
  // are not ready for that.
  bool BeginLog(Txn& txn, Inode& inode);
  // The inode was closed or fsynced. Does nothing unless it is such a log.
  void EndLog(Txn& txn, Inode& inode);
  // A retained version has landed, or is not to. Then what it was to replace waits for its successor.
  void EndRetention(Txn& txn, Inode& version);
  // A removed file gets a name again.
  void Resurrect(Txn& txn, Inode& inode, const Link& name);
  // Whether a rewrite of this landed file can go to a new backing file. Otherwise it lands in place.
  bool CanBeReplaced(Txn& txn, const Inode& inode) const;
  // Gives the inode's backing links to a new, removed inode, which stays until this one has its name again.
  Inode& LeaveBackingLinks(Txn& txn, Inode& inode);
  // After Empty: gives the inode's backing links to an inode that stands for the old contents. Only the
  // inode's own job may call it, with no intent open.
  void Split(Txn& txn, Inode& inode);

  // These take locks of their own.
  Result<LayoutPtr> LayoutOf(FileId id);
  // Frees what a removed file holds, as far as nobody needs it.
  void Reap(FileId id);

 private:
  OldContents Retain(Txn& txn, Inode& inode, Layout& layout);
  void TakePreviousAlong(Txn& txn, const Inode& log);
  void KeepAside(Txn& txn, Inode& removed, const Link& name);

  metad::Namespace& names_;
  metad::Layouts& layouts_;
  Hierarchy& hierarchy_;
  Buffer& buffer_;
  Backlog& backlog_;
  BackingTree& tree_;
  Reconciler& reconciler_;
  absl::btree_set<std::pair<FileId, FileId>> replaced_;  // The successor first. Under the namespace's lock.
};

}  // namespace tierfs::placement
