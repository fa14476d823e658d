#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <vector>

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "fs/coherence/kernel_link.h"
#include "fs/file_system.h"
#include "fs/posix/file_events.h"
#include "fs/posix/write_access.h"
#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/hierarchy.h"
#include "placement/file_policies.h"
#include "placement/lifecycle.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::fs {

// Which inodes are scratch, and for how long. An inode is scratch only from before any of it lands, and stops
// when it gets a name that is not scratch, replaces an inode that is not, or is flushed by name. The
// directories above an inode that lands, land.
class Scratch {
 public:
  // Files whose file policy may have changed within a Txn, to be given to ReapplyPolicies after it.
  using Changed = std::vector<InodeId>;

  struct Parts {
    metad::Namespace& names;
    metad::Layouts& layouts;
    placement::Hierarchy& hierarchy;
    placement::Backlog& backlog;
    placement::Lifecycle& lifecycle;
    placement::FilePolicies& policies;
    KernelLink& kernel;
    WriteAccess& write_access;
  };

  Scratch(const Parts& parts, FileEvents& events);
  ~Scratch();

  // Nothing expires before this, so call it once all that needs a file of an earlier daemon holds it.
  void Start();

  // Whether the mode or a rule makes anything scratch.
  [[nodiscard]] bool by_rule() const {
    return any_rule_ || parts_.policies.settings().mode == placement::Mode::kScratch;
  }
  // Whether the hints and rules call an inode of that name scratch, whatever it is now.
  bool SaysScratch(metad::Txn& txn, const metad::Inode& inode, const metad::Link& name);

  // The inode has got another name. `displaces`: it took that from an inode that is not scratch.
  void AtNaming(metad::Txn& txn, metad::Inode& inode, const metad::Link& name, bool displaces,
                Changed& changed);
  // Makes a file scratch, for a hint that says so. EBUSY if it has begun to land, or anything waits for it.
  Result<> Begin(metad::Txn& txn, metad::Inode& file);
  void End(metad::Txn& txn, metad::Inode& inode);
  // Starts the inode's lifetime, if it has one.
  void StartClock(metad::Txn& txn, const metad::Inode& inode);

  // These take locks of their own.
  void ReapplyPolicies(const Changed& changed);
  Result<> DropAll();

  // Told by ReapplyPolicies, with no lock held, of the files whose stored policy has changed.
  std::function<void(const Changed&)> on_new_policies = [](const Changed&) {};

 private:
  void Hear(metad::Txn& txn, metad::Inode& inode, const FileEvents::Event& event);
  // A file also takes its directories' hints.
  void AtBirth(metad::Txn& txn, metad::Inode& inode, const metad::Link& name);
  void EndAbove(metad::Txn& txn, const metad::Link& name);
  void ReviewBelow(metad::Txn& txn, InodeId directory, Changed& changed);
  // Removes a scratch inode that has no entries, and the scratch directories that this empties. Returns them.
  std::vector<InodeId> Drop(InodeId id);
  void Run();
  void Expire(InodeId id);

  const Parts parts_;
  const bool any_rule_;  // Whether a name can decide that an inode is scratch, or is not.
  const bool any_lifetime_;
  bool any_hint_ = false;  // Whether a hint has kept an inode scratch. Guarded by the namespace's lock.

  Mutex mutex_;  // After the namespace's lock.
  Condition timed_;
  absl::btree_set<std::pair<Instant, InodeId>> timers_ PROTECTED_BY(mutex_);
  absl::flat_hash_map<InodeId, Instant> due_ PROTECTED_BY(mutex_);
  bool started_ PROTECTED_BY(mutex_) = false;
  bool stopping_ PROTECTED_BY(mutex_) = false;
  Thread thread_;
};

}  // namespace tierfs::fs
