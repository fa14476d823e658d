#pragma once

#include "placement/writeback/schedule/agenda.h"

namespace tierfs::placement {

// Puts changed files on the agenda, and keeps the order in which they land. Safe for concurrent use; it may
// be called within a Txn.
class Backlog {
 public:
  explicit Backlog(Agenda& agenda) : agenda_(agenda) {}

  // What the file system reports.

  // `since` backdates the change, for one that an older change brought about.
  void Changed(const Inode& inode, Seq since = kNeverSeq);
  // The file was closed, synced or renamed: later removals wait for it.
  void Declare(const Inode& inode);
  // A dependency for a file that does not exist yet, under an id that no inode has. Transfer, MustOutlive or
  // Forget ends it.
  void AddPlaceholder(FileId id);
  // A name of the file was removed or replaced: that waits for the dependencies so far.
  void SetBarrier(FileId file);
  // The file's contents are being deleted. True if they must land all the same; else its dependency passes
  // on.
  bool MustOutlive(FileId file, bool can_land);
  // After MustOutlive said so, for a removed file: it lands only until the files that follow it have.
  void StandIn(FileId file);
  void Transfer(FileId from, const Inode& to);
  [[nodiscard]] Seq SinceOf(FileId file);
  // Lands it now, whatever the trigger.
  void Poke(const Inode& inode);
  // Likewise, but only under the periodic trigger.
  void CutPeriodShort(FileId file);
  void NoteLost(const Inode& inode);
  // The file is not to land after all. False, and nothing changes, if it is landing or a removal waits for
  // it.
  bool Withdraw(FileId file);
  // The inode was erased.
  void Forget(FileId file);
  // Something that the choice of the next job depends on has changed, such as the pressure.
  void Nudge();
  void Hurry();

  // What a job reports and asks.
  // The backing directory has answered. With `advanced`, it has also changed, and others may go on.
  void Heartbeat(FileId file, bool advanced);
  // Some of its data has landed, so it is no longer in trouble.
  void NoteProgress(FileId file);
  // `file` cannot go on before `other` does. `staged`: only its name is left.
  void WaitOn(FileId file, const Inode& other, bool staged, Escape escape = Escape::kNone);
  void AskToStepAside(FileId file, const Inode& other);
  // The barrier is the latest of those of `holders`; for a retained version, its own dependency.
  bool MayReplace(FileId file, std::initializer_list<FileId> holders);
  bool MayRemove(FileId file);
  // The file is in the backing directory under its names.
  void Satisfy(FileId file);
  // Whether no flush, removal or writer is waiting for the file.
  [[nodiscard]] bool CanWait(FileId file);
  // Whether a flush of a few files waits for it.
  [[nodiscard]] bool IsUrgent(FileId file);
  // Whether its turn has come, or only waits for the end of a period.
  [[nodiscard]] bool IsNearlyDue(FileId file);
  // Whether it stood in for later files, and need not land after all.
  [[nodiscard]] bool Spared(FileId file);
  [[nodiscard]] bool ChangedSinceTaken(FileId file);
  // Whether background work should give way to the job just now. Above `bearable`, it should not.
  [[nodiscard]] bool ShouldYield(Pressure bearable = Pressure::kNone) const;
  [[nodiscard]] bool stopping() const { return agenda_.stopping; }
  [[nodiscard]] Pressure pressure() const { return agenda_.pressure(); }

 private:
  [[nodiscard]] Instant DueTime(const Inode& inode) const;

  Agenda& agenda_;
};

}  // namespace tierfs::placement
