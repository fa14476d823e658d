#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <condition_variable>
#include <thread>

#include "base/env/mutex.h"
#include "fs/lending/lease_board.h"
#include "fs/lending/lease_tables.h"
#include "fs/lending/lendable.h"
#include "fs/lending/lender.h"
#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/cache/packer.h"
#include "placement/writeback/schedule/activity.h"

namespace tierfs::fs {

// The leases on one node's tiers, as fs/lending/lease_protocol.h describes them.
//
// A file has leases for reading, or for writing ranges that do not overlap. One for writing ends as soon as
// anyone asks for what it may hide, and within 0.3 s in any case. What it was lent is not reused before its
// holder has returned it or ended, and all of that is at most a quarter of the pool. One for reading holds
// nothing back. Call none of this with a file's mutex or a Txn.
class Lending final : public Lender {
 public:
  using MakeLendable = std::function<std::unique_ptr<Lendable>(OpenFile&)>;

  // A trace has a row for each call and a lease keeps none, so nothing is lent if the mount is `traced`.
  Lending(placement::Hierarchy& hierarchy, placement::Allocator& allocator, placement::Buffer& buffer,
          placement::Packer& packer, placement::Activity& activity, bool traced, MakeLendable make_lendable);
  ~Lending() override;

  Result<lease_mount> Offer() override;
  Result<lease_grant> Lend(OpenFile& file, const lease_request& request) override;
  void Recall(InodeId inode) override;
  void CountIn(meter::Meter* meter) override;

  // Brings what has been written in this range into the file. These are cheap where there is no lease.
  void Collect(InodeId inode, metad::Range range = metad::Range::From(0));
  // The same for every file, and counts what has been read.
  void CollectAll();
  // Ends the leases of one open file.
  void Recall(const OpenFile& file);
  [[nodiscard]] bool any() const { return file_count_ > 0; }
  // For changes that are not those of a layout that was shown.
  LeaseTables& tables() { return *tables_; }

  std::atomic<uint64_t> read_bytes = 0;
  std::atomic<uint64_t> written_bytes = 0;

 private:
  struct Lease;
  // Guarded by its mutex.
  struct File;
  using FilePtr = std::shared_ptr<File>;
  using Filter = std::function<bool(const Lease&)>;

  [[nodiscard]] const placement::Device& device() const { return hierarchy_[0].devices.front(); }
  [[nodiscard]] bool CanLend() const;
  Result<> Start();
  void Run(const std::stop_token& stop);
  std::vector<FilePtr> AllFiles();
  FilePtr Find(InodeId inode);
  void RecallIf(const FilePtr& file, const Filter& chosen);

  // These need the file's mutex.
  FilePtr FindOrAdd(InodeId inode, const std::shared_ptr<Lendable>& lendable);
  Result<lease_grant> LendBuckets(File& file, Lease& lease, metad::Range wanted);
  Result<lease_grant> LendTable(File& file, Lease& lease, uint64_t offset);
  // Whether that segment can be read in place. Shows it if so.
  bool Show(File& file, Lease& lease, uint64_t index);
  // Also ends those that have been returned, and frees what they had.
  void EndIf(const FilePtr& listed, const Filter& chosen);
  void Absorb(File& file, Lease& lease);
  void CountReads(File& file, const Lease& lease);
  void Count(InodeId inode, bool writes, metad::Range range);

  placement::Hierarchy& hierarchy_;
  placement::Allocator& allocator_;
  placement::Buffer& buffer_;
  placement::Packer& packer_;
  placement::Activity& activity_;
  const bool traced_;
  const MakeLendable make_lendable_;
  const std::shared_ptr<LeaseTables> tables_;  // Layouts that were shown keep it.
  std::atomic<size_t> file_count_ = 0;
  std::atomic<uint64_t> lent_buckets_ = 0;

  Mutex mutex_;  // Nothing of the core is taken under it.
  std::condition_variable_any added_;
  absl::flat_hash_set<FilePtr> files_ PROTECTED_BY(mutex_);
  // A file that was closed may have another mutex when it is opened again, and leases yet to be returned.
  absl::flat_hash_map<InodeId, FilePtr> latest_ PROTECTED_BY(mutex_);
  std::unique_ptr<LeaseBoard> board_ PROTECTED_BY(mutex_);  // Made when a process first asks.
  meter::Meter* meter_ PROTECTED_BY(mutex_) = nullptr;
  std::jthread thread_;
};

}  // namespace tierfs::fs
