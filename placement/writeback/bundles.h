#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "placement/cache/hierarchy.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// A new directory and the small closed files that wait in it land as a bundle. The directory is made under a
// hidden name, the files are written in it under their own, and one rename then shows them all, whole. That
// spares the backing directory a rename, and the looks around it, for each file.
//
// Until then nothing else lands in the directory, and no member counts as landed. A member's backing link is
// recorded only once it is whole, and a directory never leaves a hidden name while a creation in it is open,
// so the intents are all the record that a bundle needs. Guarded by the namespace's lock.
class Bundles {
 public:
  Bundles(const Settings& settings, metad::Namespace& names, Backlog& backlog, const Hierarchy& hierarchy)
      : settings_(settings), names_(names), backlog_(backlog), hierarchy_(hierarchy) {}

  // For the directory's job. Before it is made: whether it is to be a bundle.
  bool Open(Txn& txn, const Inode& directory);
  // While it has a hidden backing link: a file that it must wait for, if any. Fails if that file's landing
  // has.
  Result<const Inode*> Straggler(Txn& txn, const Inode& directory);
  void Close(Txn& txn, FileId directory);

  // For the jobs of its entries.
  [[nodiscard]] bool IsOpen(Txn& /*guards_us*/, FileId directory) const { return open_.contains(directory); }
  // Whether the file is to be written under its own name now.
  bool Admit(Txn& txn, const Inode& file);
  // After each job. A member has one try, and then lands like any other file.
  void NoteEnd(Txn& txn, const Inode& file, const Outcome& outcome);
  // For recovery, with each pending inode. A creation that is open keeps its directory hidden.
  void Resume(Txn& txn, const Inode& file);

 private:
  struct Bundle {
    absl::flat_hash_set<FileId> members;  // That have yet to begin.
    absl::flat_hash_set<FileId> begun;
    std::optional<Instant> deadline;  // For beginning. From when the directory was made.
    std::optional<Error> failure;     // Of a member whose creation is still open.
  };

  // Null unless the directory is a bundle, and has been made.
  Bundle* Made(Txn& txn, FileId directory);
  bool IsLate(const Bundle& bundle, FileId directory);
  bool Fits(Txn& txn, const Inode& file, FileId directory) const;

  const Settings& settings_;
  metad::Namespace& names_;
  Backlog& backlog_;
  const Hierarchy& hierarchy_;
  absl::flat_hash_map<FileId, Bundle> open_;
};

}  // namespace tierfs::placement
