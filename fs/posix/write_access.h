#pragma once

#include "base/env/mutex.h"
#include "fs/coherence/beliefs.h"
#include "metad/namespace/namespace.h"
#include "metad/store/record_cache.h"
#include "placement/backing_tree.h"
#include "placement/lifecycle.h"

namespace tierfs::fs {

// Refuses a change at once if it could never land. The kernel goes by modes, which do not show a read-only
// file system, a squashed root or a server's own ACLs, so the backing directory is asked, once for each file
// or directory. The errors are its own: EROFS, EACCES or EPERM. Safe for concurrent use.
class WriteAccess {
 public:
  WriteAccess(metad::Namespace& names, placement::BackingTree& tree, placement::Lifecycle& lifecycle,
              const Beliefs& beliefs)
      : names_(names), tree_(tree), lifecycle_(lifecycle), beliefs_(beliefs) {}

  // These may wait, so none is called within a Txn.
  // Before a change of a file's bytes, or of a directory's entries other than scratch.
  Result<> CheckContents(metad::FileId id);
  Result<> CheckAttributes(metad::FileId id);
  // Before scratch is made to land.
  Result<> CheckNames(metad::FileId id);

  // After CheckContents, and a change of the directory's entries. Its times land unless only scratch can be
  // there.
  void NoteNewTimes(metad::Txn& txn, metad::Inode& directory);

 private:
  static constexpr size_t kMostAnswers = 4096;

  struct Answer {
    int refusal = 0;
    Instant until;
    std::tuple<uint32_t, uint32_t, uint32_t> permissions;  // The mode and owners that it was for.
  };

  metad::Namespace& names_;
  placement::BackingTree& tree_;
  placement::Lifecycle& lifecycle_;
  const Beliefs& beliefs_;
  Mutex mutex_;  // After the namespace's lock.
  metad::RecordCache<metad::FileId, Answer> answers_ PROTECTED_BY(mutex_){kMostAnswers};
};

}  // namespace tierfs::fs
