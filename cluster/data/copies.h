#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/env/mutex.h"
#include "cluster/data/holder.h"
#include "placement/engine.h"

namespace tierfs::prefetch {
class Announcer;
class Prefetcher;
}  // namespace tierfs::prefetch

namespace tierfs::cluster {

// This node's copies of files in the backing directory. Every node's reads of a window come to one home, so
// its prefetcher sees them all, and each byte is fetched once. A copy's epoch is the generation of its base.
// Safe for concurrent use.
class Copies {
 public:
  Copies(RpcEndpoint& rpc, Holder& holder);
  ~Copies();

  Result<Payload> Read(const Wanted& wanted);
  // Unless the tiers hold all of it, with its backing file open for as long as the result is held.
  Result<LayoutPtr> Open(const Base& base);
  // Null if there is none of that generation.
  LayoutPtr Find(const Base& base);
  // A program has read it under a lease.
  void NoteRead(FileId file, uint32_t reader, Range range, uint64_t file_bytes);
  void NoteListing(FileId directory);
  // Closes the backing files that have not been read since the last call.
  void CloseIdle();

  prefetch::Prefetcher& prefetcher() { return *prefetcher_; }

 private:
  class FilesOnRankZero;

  struct InUse {
    LayoutPtr layout;
    Base base;  // The latest that was heard of.
    bool recent = true;
    bool read = false;
  };

  Result<InUse*> Use(const Base& base) REQUIRES(mutex_);
  Result<> OpenBackingFile(Layout& layout);
  // Closes its backing file. On NFS, one that is removed while open keeps a name, and so its directory.
  Nothing Close(FileId file);
  // Returns the backing file, to be closed without the lock, since that may wait.
  std::shared_ptr<tiers::BackingFile> EndUse(const InUse& used);

  Holder& holder_;
  placement::Engine& engine_;
  IoMutex mutex_;  // Before a layout's lock.
  absl::flat_hash_map<FileId, InUse> in_use_ PROTECTED_BY(mutex_);

  // Last, since their threads use the rest.
  std::unique_ptr<FilesOnRankZero> files_;
  std::unique_ptr<prefetch::Prefetcher> prefetcher_;
  std::unique_ptr<prefetch::Announcer> announcer_;
  Service service_;
};

}  // namespace tierfs::cluster
