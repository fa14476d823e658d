#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/hash/hash.h>

#include "base/env/mutex.h"
#include "cluster/client/drafts.h"

namespace tierfs::cluster {

// Keeps what this node's kernel has cached in step with the job: the pages of mappings and of splice(2), and
// the size at which those end. Safe for concurrent use.
//
// To drop a page is to wait for the requests that read it and write it back. So whoever calls Collect or
// Spread holds no draft, and serves no such request.
class Pages {
 public:
  Pages(RpcEndpoint& rpc, Drafts& drafts, uint64_t segment_bytes);

  // May be null.
  void SetKernel(fs::KernelPages* kernel);
  // The kernel is given these attributes.
  void NoteShown(const fs::Entry& entry) { ShownOf(entry.inode) = KeyOf(entry); }
  // For an open, whose answer has no room for a size. From then on rank 0 tells when the file grows.
  void CatchUp(const fs::Entry& entry);

  // Before a read into the kernel's pages. True if their originals are to be kept.
  Result<bool> BeginRead(Draft& draft);
  // Of a file that other nodes write too, it writes only what has changed.
  Result<> WriteBack(Draft& draft, uint64_t offset, Bytes data);

  // Brings what mappings have changed into the draft.
  void Collect(Draft& draft);
  // Returns once all kernels have heard of what was published from the draft.
  Result<> Spread(Draft& draft);
  // Does that for all drafts, and bounds the memory for originals. Call it every so often.
  void Tidy();

  // Runs a truncation that this node's kernel has asked for.
  auto WhileCutting(FileId file, const auto& cut) {
    CountCut(file, 1);
    auto result = cut();
    CountCut(file, -1);
    return result;
  }

 private:
  static uint64_t KeyOf(const fs::Entry& entry) { return absl::HashOf(entry.inode, entry.attr.st_size); }
  std::atomic<uint64_t>& ShownOf(FileId file) { return shown_[file % shown_.size()]; }
  void GrowTo(FileId file, uint64_t size);
  void CountCut(FileId file, int step);
  void Drop(Draft& draft, Range range);
  Result<> Refresh(FileId file, const PageNews& news);
  // `runs` lie within one segment, and within `data`, which is at `offset`.
  Result<> WriteRuns(Draft& draft, std::span<const Range> runs, uint64_t offset, Bytes data);
  // Likewise, but with the bytes between them where no other node has written.
  Result<> WritePadded(Draft& draft, std::span<const Range> runs, uint64_t offset, Bytes data);

  RpcEndpoint& rpc_;
  Drafts& drafts_;

  const uint64_t segment_bytes_;
  std::array<std::atomic<uint64_t>, 1021> shown_{};  // Files may share one.
  SharedMutex kernel_mutex_;
  fs::KernelPages* kernel_ = nullptr;
  Mutex mutex_;
  absl::flat_hash_map<FileId, int> cuts_ PROTECTED_BY(mutex_);
  Service service_;
};

}  // namespace tierfs::cluster
