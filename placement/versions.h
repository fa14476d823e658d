#pragma once

#include <absl/container/btree_set.h>

#include <vector>

#include "metad/layout/layouts.h"
#include "placement/backing_tree.h"
#include "placement/cache/buffer.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// The removed file that the backing directory has at `link`, or is to get there next. Null if there is none.
Inode* RemovedAt(Txn& txn, const Link& link);
// Where the backing directory has a removed file, or is to get it. Null if nowhere.
const Link* EntryOf(const Inode& removed);

// Keeps the old contents of files until the new ones are whole. Each old version is a removed inode whose
// successor is the file that replaces it. One that has not landed has a role, and lands at its home before
// any later one does. Guarded by the namespace's lock.
class Versions {
 public:
  Versions(metad::Layouts& layouts, Buffer& buffer, Backlog& backlog, BackingTree& tree)
      : layouts_(layouts), buffer_(buffer), backlog_(backlog), tree_(tree) {}

  // `old` is a removed file, which is to stay until its successor has a name in the backing directory.
  void SetSuccessor(Txn& txn, Inode& old, FileId successor);
  // For recovery, with each pending inode.
  void Resume(Txn& txn, Inode& inode);
  // It is about to be erased.
  void Forget(Txn& /*guards_us*/, const Inode& old) { replaced_.erase({old.successor, old.id}); }
  // The removed files whose successor the inode is: its own old contents, and what it was renamed onto.
  std::vector<Inode*> ReplacedBy(Txn& txn, const Inode& inode);
  // Whether later, whole contents of the inode have replaced `old`, and are kept as its retained version.
  static bool IsSuperseded(Txn& txn, const Inode& old, const Inode& inode);
  // The first of the versions that are to land at `link`, if any is.
  FileId NextAt(Txn& txn, const Link& link) const;

  // The old contents of an emptied file, locked. Whoever moved them before the Txn is staged would have the
  // record of that overwritten by the Txn's older one.
  struct OldContents {
    LayoutPtr layout;
    LayoutLock lock;
  };
  // Truncates to nothing, and keeps the old contents, landed or not, until new ones are whole. Needs the
  // layout's lock. Hold the result until `txn` is staged.
  [[nodiscard]] OldContents Empty(Txn& txn, Inode& inode, Layout& layout);
  // Whether a rewrite of this landed file can go to a new backing file. Otherwise it lands in place.
  bool CanBeReplaced(Txn& txn, const Inode& inode) const;
  // After Empty: gives the inode's backing links to an inode that stands for the old contents. Only the
  // inode's own job may call it, with no intent open.
  void Split(Txn& txn, Inode& inode);
  // Gives the inode's backing links to a new, removed inode, which stays until this one has its name again.
  Inode& LeaveBackingLinks(Txn& txn, Inode& inode);
  // A standby that is next at its home becomes the retained version there.
  void Promote(Txn& txn, Inode& standby);
  // The inode's new contents are whole, or unwanted: old ones that have not landed need no longer be kept,
  // unless only they were fsynced. Returns the inode to Reap, if any.
  FileId Supersede(Txn& txn, Inode& inode);
  // A version has landed, or is not to. Then what it was to replace waits for its successor.
  void EndRole(Txn& txn, Inode& version);
  // A removed file gets a name again.
  void Resurrect(Txn& txn, Inode& version, const Link& name);

  // The inode is a log that replaces older contents. They move aside, and stay until EndLog. False if they
  // are not ready for that.
  bool BeginLog(Txn& txn, Inode& inode);
  // What a log has replaced follows it out of a directory, which it would keep from being removed.
  void TakePreviousAlong(Txn& txn, const Inode& log);
  // The inode was closed or fsynced. Does nothing unless it is such a log.
  void EndLog(Txn& txn, Inode& inode);

 private:
  OldContents Retain(Txn& txn, Inode& inode, Layout& layout);
  void Drop(Txn& txn, Inode& version, Inode& inode);

  metad::Layouts& layouts_;
  Buffer& buffer_;
  Backlog& backlog_;
  BackingTree& tree_;
  absl::btree_set<std::pair<FileId, FileId>> replaced_;  // The successor first.
  absl::btree_set<std::pair<Link, FileId>> standbys_;    // By their homes, and then oldest first.
};

}  // namespace tierfs::placement
