#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/env/mutex.h"
#include "cluster/data/holder.h"
#include "metad/layout/layouts.h"
#include "placement/cache/buffer.h"
#include "placement/writeback/schedule/activity.h"
#include "prefetch/announcer.h"
#include "prefetch/files.h"
#include "prefetch/prefetcher.h"

namespace tierfs::cluster {

// This node's copies of files in the backing directory. Every node's reads of a window come to one home, so
// its prefetcher sees them all, and each byte is fetched once. A copy's epoch is the generation of its base.
// Safe for concurrent use.
class Copies {
 public:
  struct Parts {
    metad::Layouts& layouts;
    placement::Activity& activity;
    placement::Buffer& buffer;
    Holder& holder;
    prefetch::Prefetcher& prefetcher;
    prefetch::Announcer& announcer;
  };

  explicit Copies(const Parts& parts) : parts_(parts) {}

  Result<Payload> Read(const Wanted& wanted);
  // Unless the tiers hold all of it, with its backing file open for as long as the result is held.
  Result<LayoutPtr> Open(const Base& base);
  // Null if there is none of that generation.
  LayoutPtr Find(const Base& base);
  // A program has read it under a lease.
  void NoteRead(FileId file, uint32_t reader, Range range, uint64_t file_bytes);
  void NoteListing(FileId directory);
  // Closes its backing file. On NFS, one that is removed while open keeps a name, and so its directory.
  Nothing Close(FileId file);
  // Closes the backing files that have not been read since the last call.
  void CloseIdle();

 private:
  struct InUse {
    LayoutPtr layout;
    Base base;  // The latest that was heard of.
    bool recent = true;
    bool read = false;
  };

  Result<InUse*> Use(const Base& base) REQUIRES(mutex_);
  Result<> OpenBackingFile(Layout& layout);
  // Returns the backing file, to be closed without the lock, since that may wait.
  std::shared_ptr<tiers::BackingFile> EndUse(const InUse& used);

  const Parts parts_;
  IoMutex mutex_;  // Before a layout's lock.
  absl::flat_hash_map<FileId, InUse> in_use_ PROTECTED_BY(mutex_);
};

// The job's files, for the prefetcher of one node.
class FilesOnRankZero final : public prefetch::Files {
 public:
  FilesOnRankZero(RpcEndpoint& rpc, Copies& copies) : rpc_(rpc), copies_(copies) {}

  Result<FileId> Lookup(const metad::Link& name) override {
    return Call(rpc_, kNamesRank, kLookUpAhead, name);
  }

  metad::Link NameOf(FileId file) override {
    const Result<metad::Link> name = Call(rpc_, kNamesRank, kNameOf, file);
    return name ? *name : metad::Link();
  }

  Result<std::vector<prefetch::Listing::Entry>> List(FileId directory) override {
    return Call(rpc_, kNamesRank, kListAhead, directory);
  }

  Result<LayoutPtr> Prepare(FileId file) override {
    const Base base = TRY(Call(rpc_, kNamesRank, kBaseOf, file));
    if (!base.predicts || base.size == 0) return Error{EINVAL};
    // Otherwise its home has it, or will fetch it.
    if (TRY(Call(rpc_, OwnerOf(file, rpc_.size()), kHomeOf, file, 0, rpc_.rank())) != rpc_.rank())
      return Error{EREMOTE};
    return copies_.Open(base);
  }

  // For announced reads, which rank 0 has sent to their home already.
  Result<LayoutPtr> Open(FileId file) { return copies_.Open(TRY(Call(rpc_, kNamesRank, kBaseOf, file))); }

 private:
  RpcEndpoint& rpc_;
  Copies& copies_;
};

}  // namespace tierfs::cluster
