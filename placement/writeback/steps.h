#pragma once

#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/recovery/reconciler.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// Takes one job's steps in the backing directory, and records how they ended.
//
// Each step is the inode's intent, which is synced before the step is taken. After a crash or an error,
// Resolve looks up how it ended. EAGAIN means that the inode changed under the job, which starts again.
class Steps {
 public:
  enum class Taken : uint8_t { kYes, kNeedsCrossing };

  Steps(metad::Namespace& names, BackingTree& tree, Backlog& backlog, Reconciler& reconciler, const Job& job)
      : names_(names), tree_(tree), backlog_(backlog), reconciler_(reconciler), job_(job) {}

  // Any step but those that write a regular file or attributes.
  Result<Taken> Execute(const Intent& intent);
  Result<> Resolve();

  // For those that do.

  // EAGAIN, with the intent closed, unless what is at `backing_link` is still the inode `owner`.
  Result<struct stat> Verify(FileId owner, const Link& backing_link);
  void NoteFirstMode(mode_t mode) { first_mode_ = mode; }
  // The next step need not verify this hidden backing link.
  void NoteWritten(const Link& backing_link) { just_written_ = backing_link; }
  void Complete(Txn& txn, Inode& inode, const std::optional<struct stat>& attr);
  void OweAttributes(Txn& txn, Inode& inode, const std::optional<struct stat>& made);
  void RenewValidator(Txn& txn, Inode& inode, const struct stat& attr) const;
  void CloseIntent(Txn& txn, Inode& inode);

 private:
  Result<> Create(const Link& backing_link);
  Result<Taken> Move(const Intent& intent);
  Result<> Remove(const Link& backing_link);
  Result<> Conclude(const Intent& intent, const std::optional<struct stat>& attr);
  Result<> SyncDir(FileId directory);

  metad::Namespace& names_;
  BackingTree& tree_;
  Backlog& backlog_;
  Reconciler& reconciler_;
  const Job job_;
  std::optional<mode_t> first_mode_;  // What the inode was created with, once this job has done that.
  std::optional<Link> just_written_;
};

}  // namespace tierfs::placement
