#pragma once

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <vector>

#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "base/result.h"
#include "base/system/fd.h"
#include "tiers/pool/pool.h"

namespace tierfs::tiers {

inline constexpr uint64_t kHugePageBytes = 2 * kMiB;

// The file under a pool: its blocks, its mapping and its durability. It knows nothing of buckets.
class PoolFile {
 public:
  struct Range {
    uint64_t begin = 0;
    uint64_t end = 0;
  };

  PoolFile() = default;
  PoolFile(const PoolFile&) = delete;
  PoolFile& operator=(const PoolFile&) = delete;
  ~PoolFile();

  Result<> Open(const PoolSpec& spec);

  // Takes blocks from the device. ENOSPC with no context if it has none. One call at a time.
  Result<> Reserve(Range range);
  // Gives blocks back. False if the file system cannot.
  bool GiveBack(Range range);
  // For the reserved range that begins there.
  Result<> MakeHugePage(uint64_t offset);
  // Spares the first accesses to a reserved range of the mapping their page faults.
  void MapAhead(Range range);

  // Call after each write to the descriptor, so that Sync knows that it has work.
  void NoteWrite() { ++writes_; }
  Result<> Sync();
  Result<> Remove();

  // A file that was deleted moves to a successor range by range, so that it never takes its space twice.
  [[nodiscard]] bool Intact() const;
  [[nodiscard]] bool was_deleted() const { return was_deleted_; }
  [[nodiscard]] uint64_t moved_bytes() const { return moved_bytes_; }
  // For the range that starts there. No transfer, Reserve or GiveBack may run meanwhile.
  Result<> MoveOn(Range range, bool has_data);
  [[nodiscard]] int FdAt(uint64_t offset) const { return offset < moved_bytes_ ? successor_.get() : fd(); }

  // The ranges that held data when the file was opened, in order.
  [[nodiscard]] const std::vector<Range>& found_data() const { return found_data_; }
  [[nodiscard]] uint64_t found_size() const { return found_size_; }
  [[nodiscard]] bool FoundDataIn(Range range) const;

  [[nodiscard]] int fd() const { return fd_.get(); }  // Negative for a read-only file that is missing.
  [[nodiscard]] bool in_memory() const { return in_memory_; }
  // Null unless the file is in memory. Touching a range that is not reserved can raise SIGBUS.
  [[nodiscard]] char* mapping() const { return mapping_; }

 private:
  Result<> CheckOwnership();
  Result<> FindData();
  Result<> Map(uint64_t size, bool read_only);
  Result<> SyncName() REQUIRES(sync_mutex_);
  Result<> MakeSuccessor();
  Result<> CopyToSuccessor(Range range);
  Result<> Remap(Range range);
  void MayBlock() const;

  std::filesystem::path path_;
  Fd directory_;
  Fd fd_;
  bool in_memory_ = false;
  uint64_t spare_bytes_ = 0;
  char* mapping_ = nullptr;
  uint64_t mapping_bytes_ = 0;
  std::vector<Range> found_data_;
  uint64_t found_size_ = 0;
  uint64_t size_ = 0;
  Fd successor_;
  std::atomic<uint64_t> moved_bytes_ = 0;
  mutable std::atomic<bool> was_deleted_ = false;

  // Starts ahead of `synced_writes_`, since an earlier daemon may have left unsynced bytes.
  std::atomic<uint64_t> writes_ = 1;
  IoMutex sync_mutex_;
  uint64_t synced_writes_ PROTECTED_BY(sync_mutex_) = 0;
  bool name_synced_ PROTECTED_BY(sync_mutex_) = false;
  std::optional<Error> sync_error_ PROTECTED_BY(sync_mutex_);
};

}  // namespace tierfs::tiers
