#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/env/mutex.h"
#include "cluster/data/holder.h"

namespace tierfs::prefetch {
class Files;
class Prefetcher;
}  // namespace tierfs::prefetch

namespace tierfs::cluster {

// This node's copies of files in the backing directory. Every node's reads of a window come to one home, so
// its prefetcher sees them all, and each byte is fetched once. Safe for concurrent use.
class Copies {
 public:
  explicit Copies(Holder& holder);
  ~Copies();

  Result<Payload> Read(const Wanted& wanted);
  // With its backing file open for as long as the result is held.
  Result<LayoutPtr> Open(const Base& base);
  // Null if there is none.
  LayoutPtr Find(FileId file);
  // Closes its backing file. On NFS, one that is removed while open keeps a name, and so its directory.
  void Close(FileId file);
  // Closes the backing files that have not been read since the last call.
  void CloseIdle();

  prefetch::Prefetcher& prefetcher() { return *prefetcher_; }

 private:
  static constexpr size_t kFewKnown = 4096;

  struct Known {
    uint64_t generation = 0;
    uint64_t layout = 0;
  };
  struct InUse {
    LayoutPtr layout;
    bool recent = true;
  };

  // The second is true if it was not in use.
  std::pair<LayoutPtr, bool> Use(const Base& base);
  Result<> OpenBackingFile(Layout& layout, const Base& base);
  // These need the lock.
  void Drop(uint64_t layout) REQUIRES(mutex_);
  void ForgetEvicted() REQUIRES(mutex_);
  // Returns the backing file, to be closed without the lock, since that may wait.
  std::shared_ptr<tiers::BackingFile> EndUse(Layout& layout);

  Holder& holder_;
  placement::Engine& engine_;
  std::unique_ptr<prefetch::Files> no_names_;
  std::unique_ptr<prefetch::Prefetcher> prefetcher_;

  IoMutex mutex_;  // Before a layout's lock.
  absl::flat_hash_map<FileId, Known> known_ PROTECTED_BY(mutex_);
  size_t forget_at_ PROTECTED_BY(mutex_) = kFewKnown;
  absl::flat_hash_map<uint64_t, InUse> in_use_ PROTECTED_BY(mutex_);  // By layout.
};

}  // namespace tierfs::cluster
