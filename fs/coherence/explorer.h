#pragma once

#include "base/env/mutex.h"
#include "fs/coherence/beliefs.h"
#include "fs/coherence/kernel_link.h"
#include "fs/coherence/listings.h"
#include "fs/coherence/scout.h"
#include "fs/coherence/watcher.h"
#include "metad/namespace/namespace.h"
#include "placement/recovery/reconciler.h"
#include "placement/rules/settings.h"

namespace tierfs::fs {

// Learns what the backing directory holds, lazily, and looks again when that is no longer believed. This is
// nearly the only waiting that operations on names do. No call is made within a Txn unless it takes one.
class Explorer {
 public:
  // Only what a program asks for tells what it will ask for next.
  enum class For : uint8_t { kOurselves, kProgram };

  struct Parts {
    const placement::Settings& settings;
    metad::Namespace& names;
    placement::Reconciler& reconciler;
    KernelLink& kernel;
    const Beliefs& beliefs;
    Listings& listings;
    Watcher& watcher;
  };

  explicit Explorer(const Parts& parts);

  // Makes the records right for one name. Returns until when they can be believed.
  Result<Instant> Learn(const metad::Link& link, For whom = For::kOurselves);
  // The same before a name is changed. The kernel has just looked it up, so a recent miss will do.
  Result<> LearnForChange(const metad::Link& link);
  // Makes the records right for an inode that has a backing link.
  void Revalidate(metad::FileId id, For whom = For::kOurselves);
  // For a program. The same, without trust in inotify, which does not hear writes through a mapping.
  void RevalidateContents(metad::FileId id);
  // For a program.
  Result<ListingPtr> List(metad::FileId directory);

  // These never wait. Until when the inode's attributes can be believed, and that there is no such name.
  [[nodiscard]] Instant GoodUntil(metad::Txn& txn, const metad::Inode& inode) const;
  Instant AbsentUntil(metad::Txn& txn, const metad::Link& link);

 private:
  static constexpr size_t kMostMisses = 1024;

  // In the past if the backing directory has to be asked.
  Result<Instant> KnownUntil(metad::Txn& txn, const metad::Link& link);
  // As Reconciler::Refresh, under inotify's watch.
  Result<bool> Recheck(const metad::Link& link);
  Result<Instant> Look(const metad::Link& link);
  void Revalidate(metad::FileId id, For whom, bool by_the_clock);
  bool LookAhead(const metad::Link& link);

  const Parts parts_;
  Mutex mutex_;                                                           // After the namespace's lock.
  metad::RecordCache<metad::Link, Instant> misses_ PROTECTED_BY(mutex_);  // When each was asked for.
  Scout scout_;
};

}  // namespace tierfs::fs
