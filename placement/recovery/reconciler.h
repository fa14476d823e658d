#pragma once

#include "base/env/thread.h"
#include "placement/backing_tree.h"
#include "placement/cache/buffer.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// Brings the records in line with what others have done to the backing directory. Neither side's file is
// destroyed: theirs keeps the name, and ours lands beside it.
class Reconciler {
 public:
  static constexpr std::string_view kPreviousSuffix = ".tierfs-previous";

  Reconciler(metad::Namespace& names, metad::Layouts& layouts, Hierarchy& hierarchy, Buffer& buffer,
             Backlog& backlog, BackingTree& tree)
      : names_(names),
        layouts_(layouts),
        hierarchy_(hierarchy),
        buffer_(buffer),
        backlog_(backlog),
        tree_(tree) {}

  // Looks at one entry of the backing directory, and records what is there. True if anything was new.
  // Hold no layout's lock.
  Result<bool> Refresh(const Link& link);
  Result<> RefreshRoot();
  // Refreshes the inode's backing links and every directory that it needs, from the top.
  Result<bool> RefreshAround(FileId id);

  // The rest never waits.

  // Records what is at one of the inode's backing links. True if it differs from the validator.
  bool Observe(Txn& txn, Inode& inode, const Link& backing_link, const std::optional<struct stat>& attr);
  // Gives a name back to an inode that a change from outside left without one.
  void Revive(Txn& txn, Inode& inode);
  // Someone else's file has the name that this inode wants.
  void Yield(Txn& txn, Inode& inode, const Link& name);
  // Forgets that the inode is at `backing_link`, and leaves what is there to be learned anew.
  void Forgo(Txn& txn, Inode& inode, const Link& backing_link);
  // A name beside `link` that ends in `suffix` and that the records do not use.
  static Link Beside(Txn& txn, const Link& link, std::string_view suffix);

  // Told, within a Txn, of each name that it has given to an inode or taken from one, first sights aside.
  std::function<void(const Link&)> on_renaming = [](const Link&) {};

 private:
  void GiveName(Txn& txn, Inode& inode, const Link& name) const;
  void TakeName(Txn& txn, Inode& inode, const Link& name) const;
  // `doubtful` gets the backing links of a file that has lost one of them.
  Result<bool> RefreshOne(const Link& link, std::vector<Link>& doubtful);
  // True if the file, which was `known`, has grown and its readers can go on with it, as `tail -f` would.
  Result<bool> Follow(FileId id, const Validator& known, const struct stat& attr, Instant asked);
  // Whether a landing of another node may have changed the backing file's attributes since `asked`.
  [[nodiscard]] bool IsStale(const Inode& inode, const struct stat& attr, Instant asked) const;
  void Import(Txn& txn, const Link& link, const struct stat& attr, Instant asked);
  void Adopt(Txn& txn, Inode& inode, const struct stat& attr);
  void Displace(Txn& txn, Inode& inode, const struct stat& attr);
  void Disown(Txn& txn, Inode& inode, const Link& backing_link, bool replaced);
  void LoseBackingLink(Txn& txn, Inode& inode, const Link& backing_link);

  metad::Namespace& names_;
  metad::Layouts& layouts_;
  Hierarchy& hierarchy_;
  Buffer& buffer_;
  Backlog& backlog_;
  BackingTree& tree_;
};

}  // namespace tierfs::placement
