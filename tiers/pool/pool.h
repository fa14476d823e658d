#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>

#include "base/bytes.h"
#include "base/result.h"
#include "tiers/io/io_queue.h"

namespace tierfs::tiers {

// Space in a pool. Its size is a power of two from a page to the pool's largest bucket.
struct Bucket {
  uint64_t offset = 0;
  uint32_t size = 0;
  friend bool operator==(const Bucket&, const Bucket&) = default;
};

struct PoolSpec {
  std::filesystem::path file;
  uint64_t capacity_bytes = 0;  // A hard limit on the file's blocks. Rounded down to whole largest buckets.
  uint32_t largest_bucket_bytes = kMiB;
  IoEngine engine = IoEngine::kPosix;
  bool read_only = false;                    // Creates and changes nothing. A missing file reads as ENODATA.
  std::shared_ptr<EmulatedDevice> emulated;  // What it behaves like, if anything.
  uint64_t spare_bytes = 0;                  // Of the device's free space, which the pool leaves to others.
};

// Part of a transfer: `size` bytes at `offset` of the pool.
struct Extent {
  uint64_t offset = 0;
  char* data = nullptr;
  size_t size = 0;
};

// While one stands in, pools have no file and hold no bytes. They keep the account of their buckets, and a
// transfer only takes the time of the emulated device.
class BytelessPools {
 public:
  virtual ~BytelessPools() = default;
  virtual void NoteAllocation() = 0;
};

// One device: a private file cut into buckets by a buddy allocator. It holds bytes and nothing else; which
// buckets are in use is told to it again after a restart. Safe for concurrent use.
class Pool {
 public:
  // Opens the file or creates it with mode 0600. Refuses a symbolic link, and another user's file. Takes
  // no space and no time that grows with the capacity.
  static Result<std::unique_ptr<Pool>> Open(const PoolSpec& spec);
  ~Pool();

  // The smallest bucket of at least `size` bytes: from a gap between small buckets, else from memory that is
  // already warm if there is any. Its space is reserved on the device. ENOSPC, with no context, when the pool
  // or the device has no room; any other error means that the device is failing.
  Result<Bucket> Allocate(uint32_t size);
  void Free(Bucket bucket);
  // Keeps the first `size` bytes, rounded up to a bucket size, and frees the rest.
  Bucket Shrink(Bucket bucket, uint32_t size);
  // Marks a bucket from before a restart as in use. False if it is malformed, out of range or taken.
  bool Claim(Bucket bucket);
  // Whether the file held these bytes when it was opened: false if it was missing, cut short, or (in
  // memory) has a hole there. For recovery.
  [[nodiscard]] bool Survived(uint64_t offset, size_t size) const;

  Result<> Write(uint64_t offset, Bytes data);
  Result<> Read(uint64_t offset, MutableBytes out) const;
  // Many extents in flight at once.
  Result<> WriteAll(std::span<const Extent> extents);
  Result<> ReadAll(std::span<const Extent> extents) const;
  // The bytes of an allocated bucket in place. Null if the pool is not instant, and for a claimed bucket
  // whose space could not be reserved again (the device is full, or the pool is read-only): use Read then.
  [[nodiscard]] const char* Mapped(uint64_t offset) const;
  // Makes what was written durable, the file's own name included. Concurrent calls share one sync.
  Result<> Sync();

  // Takes the page faults of one more free chunk now, so that a write to it will not. False once `bytes` of
  // free memory are warm, at the limit, and if the pool is not instant.
  bool WarmToward(uint64_t bytes);
  // Turns one more stretch of its memory into a huge page, which processes map and copy through faster. False
  // if there is none left, or the kernel gives none.
  bool EnlargeSome();

  // Keeps the space taken from the device within `bytes`, at most the capacity: free space beyond it is
  // given back now and as it comes free, and Allocate takes no more. Buckets in use stay.
  void SetLimit(uint64_t bytes);
  // False from when someone deletes the file until all of it is put back. The pool works meanwhile.
  [[nodiscard]] bool Intact() const;
  // Moves one more chunk to a new file under the old name. Its folder must exist.
  Result<> PutBackSome();
  [[nodiscard]] bool was_deleted() const;  // As any look has found.
  // Removes the file.
  Result<> Destroy();

  // On tmpfs or ramfs: fast, and gone after a reboot.
  [[nodiscard]] bool in_memory() const;
  // In memory and not emulated, so that no transfer waits.
  [[nodiscard]] bool instant() const;
  [[nodiscard]] bool holds_bytes() const;
  [[nodiscard]] int fd() const;
  [[nodiscard]] const EmulatedDevice* emulated() const;
  [[nodiscard]] uint64_t capacity_bytes() const;
  [[nodiscard]] uint64_t used_bytes() const;      // In allocated buckets.
  [[nodiscard]] uint64_t reserved_bytes() const;  // Taken from the device, whether in use or not.

 private:
  struct State;
  explicit Pool(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace tierfs::tiers
