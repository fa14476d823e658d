#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/inlined_vector.h>

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <numeric>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "metad/layout/extent_map.h"
#include "metad/layout/heat.h"
#include "metad/layout/range_set.h"
#include "metad/layout/read_run.h"
#include "metad/namespace/inode.h"
#include "tiers/backing/backing_dir.h"
#include "tiers/pool/compression.h"
#include "tiers/pool/pool.h"

namespace tierfs::metad {

// A segment is checksummed in this many equal blocks, so that a small read checks little.
inline constexpr unsigned kBlocksPerSegment = 16;

// A bucket, and where it is.
struct Spot {
  uint8_t tier = 0;
  uint8_t device = 0;
  tiers::Bucket bucket;
  friend bool operator==(const Spot& a, const Spot& b) {
    return a.tier == b.tier && a.device == b.device && a.bucket.offset == b.bucket.offset;
  }
};

using Spots = absl::InlinedVector<Spot, 3>;

// How a packed piece holds its bytes. Such a piece is never written again, and segments with the same bytes
// may share its buckets.
struct Pack {
  tiers::Codec codec = tiers::Codec::kNone;  // With none, the bytes lie as in any other piece.
  Range range;                               // Of the segment.
  uint64_t digest = 0;
  // With a codec: each block is compressed by itself, and they run on from the piece's bucket through `more`.
  std::array<uint32_t, kBlocksPerSegment> sizes{};
  std::vector<tiers::Bucket> more;

  // Of the first `blocks`.
  [[nodiscard]] uint64_t stored_bytes(unsigned blocks = kBlocksPerSegment) const {
    return std::accumulate(sizes.begin(), sizes.begin() + blocks, uint64_t{0});
  }
};

// Bytes of one segment in one bucket. Offsets count from the start of the segment.
struct Piece {
  uint8_t tier = 0;
  uint8_t device = 0;  // Of its tier.
  tiers::Bucket bucket;
  uint32_t start = 0;  // The offset of the bucket's first byte.
  RangeSet valid;
  uint16_t checksummed = 0;  // A bit for each block whose checksum holds.
  std::array<uint32_t, kBlocksPerSegment> checksums{};
  uint32_t run = 0;      // The daemon run that made it.
  bool durable = false;  // An fsync vouched for it, so it is never written again.
  std::shared_ptr<const Pack> pack;

  // Not stored.
  bool recorded = false;  // Some record points to the bucket.
  bool lent = false;      // A process may still write beyond its valid bytes.

  [[nodiscard]] Spot spot() const { return {tier, device, bucket}; }
  [[nodiscard]] Spots spots() const {
    Spots all{spot()};
    for (size_t at = 0; pack && at < pack->more.size(); ++at) all.push_back({tier, device, pack->more[at]});
    return all;
  }
  [[nodiscard]] uint64_t space_bytes() const {
    uint64_t bytes = bucket.size;
    for (size_t at = 0; pack && at < pack->more.size(); ++at) bytes += pack->more[at].size;
    return bytes;
  }
  [[nodiscard]] bool compressed() const { return pack && pack->codec != tiers::Codec::kNone; }
  [[nodiscard]] bool writable() const { return !durable && !pack && !lent; }
  [[nodiscard]] Range window() const {
    return compressed() ? pack->range : Range{start, uint64_t{start} + bucket.size};
  }
  // Not for a compressed one.
  [[nodiscard]] uint64_t PoolOffset(uint64_t offset) const { return bucket.offset + offset - start; }
};

// Bytes that were fetched for a read that has yet to come.
struct Forecast {
  uint32_t unread_bytes = 0;
  uint8_t forecaster = 0;
  Moment until = 0;  // When it is given up on.
};

struct Segment {
  Piece live;
  std::optional<Piece> saved;  // What was dirty at the last fsync, unless `live` is that copy itself.
  RangeSet dirty;
  bool synced = false;  // Every dirty byte is in a durable piece.
  double rank = 0;      // The lowest leaves its tier first.
  Heat heat;
  Moment cools_at = 0;  // With its policy's weight.
  Forecast forecast;
  // How it stands in the account of the tiers.
  bool pinned = false;
  bool scratch = false;

  // Not stored.
  RangeSet in_flight;    // Dirty bytes that are being landed and have not been written since.
  uint64_t version = 0;  // Changes with its bytes and pieces.
};

// What rules and commands say of where a file's bytes go.
struct StoredPolicy {
  uint8_t policy = 0;
  uint8_t tier = 0;  // The first to be tried.
  std::optional<uint8_t> pin;
  bool pin_is_chosen = false;  // By a command, which beats the rules.
  bool scratch = false;
  bool bypass = false;
  friend bool operator==(const StoredPolicy&, const StoredPolicy&) = default;
};

class WriteTally;

// A write that goes to the backing file by way of no tier. Its writer waits for it.
struct PassingWrite {
  uint64_t offset = 0;
  std::string data;
  bool landed = false;
};

// Between the writers of a file in `sync` or `bypass` mode and the landing that stays for them, as
// placement/writeback/write_stream.h describes.
struct WaitingWrites {
  uint64_t asked = 0;  // Counts them.
  uint64_t landed = 0;
  unsigned waiting = 0;
  bool served = false;
  bool to_end = false;  // Somebody waits for the whole landing.
  Condition changed;
};

// Where the bytes of a regular file are. A byte is in a segment if that has it; otherwise in the backing
// file if it is below base_size and in no hole; otherwise it is zero.
struct LayoutHeader {
  uint64_t size = 0;
  uint64_t base_size = 0;
  bool cut = false;                     // The backing file must be truncated to base_size.
  RangeSet holes;                       // Yet to be punched in the backing file.
  RangeSet lost;                        // Dirty bytes that were damaged or missing.
  std::optional<uint64_t> synced_size;  // The size at the last fsync.
  uint32_t epoch = 0;                   // Clean bytes are good while this is the inode's epoch.
  uint32_t opened_epoch = 0;            // Likewise for the kernel's pages.
  StoredPolicy file_policy;
};

// A file's bytes on the nodes of a job. They come before the backing file, as segments do.
struct FarBytes {
  ExtentMap extents;

  // Not stored: what the nodes are to be told once the records say so.
  Extents dropped;
  Extents landed;
  bool in_transfer = false;  // A landing may yet ask for what was dropped.
};

// `mutex` guards all of it, and comes before the namespace's lock.
struct Layout : LayoutHeader {
  FileId id = kNoFile;
  std::map<uint64_t, Segment> segments;
  FarBytes far;

  // Not stored.
  IoMutex mutex;
  absl::btree_set<uint64_t> dirty_segments;
  absl::btree_set<uint64_t> unchecksummed_segments;  // Dirty, and with a block that has no checksum.
  absl::btree_set<uint64_t> unsynced_segments;       // Dirty, and not `synced`.
  absl::btree_set<uint64_t> unsaved_segments;
  bool unsaved = false;        // The header differs from its record.
  bool dropped = false;        // The file is gone.
  std::vector<Piece> retired;  // Free once the records no longer point to them.
  std::vector<Spot> cleaned;   // On shared devices, and no longer dirty once the records say so.
  std::vector<std::shared_ptr<PassingWrite>> passing;
  std::shared_ptr<WriteTally> tally;              // Made by the first write.
  std::unique_ptr<WaitingWrites> waiting_writes;  // Made by the first.
  uint64_t edits = 0;                             // Gives segments their versions.
  uint64_t reshapes = 0;                          // Counts truncations and punches.
  uint64_t base_version = 0;                      // Rises when bytes fetched earlier may be out of date.
  std::shared_ptr<tiers::BackingFile> reader;     // Open while there are holds.
  unsigned holds = 0;                             // Each open is one.
  RangeSet fetching;                              // From the backing file, just now.
  unsigned awaiting_fetches = 0;
  // A landing copies this segment out without the lock, and holds `copy_mutex` meanwhile.
  std::optional<uint64_t> copying;
  IoMutex copy_mutex;
  // While processes read segments in place. Called before a segment changes.
  std::function<void(uint64_t index)> on_change;
  ReadRun read_run;                 // Followed only over a local disk.
  bool reader_streams = false;      // The kernel has been told to read ahead of `reader`.
  bool reader_stands_in = false;    // `reader` is a saved copy of the backing file.
  bool sheltered = false;           // Nothing of it is evicted, until its backing file has a lease.
  bool shelter_in_the_way = false;  // That has kept someone from its room.
  bool landing_paused = false;      // So that the backing file can get a lease.
  Instant landing_pausable_at;

  // The backing file has other bytes now than a copy that stands in for it.
  void EndStandIn() {
    if (std::exchange(reader_stands_in, false)) reader.reset();
  }

  // Comes before a segment's bytes are overwritten or freed.
  void AwaitCopy(uint64_t index) {
    if (copying == index) const MutexLock copied(copy_mutex);
  }
  [[nodiscard]] bool Unchanged(uint64_t index, uint64_t version) const {
    const auto found = segments.find(index);
    return found != segments.end() && found->second.version == version;
  }
  [[nodiscard]] bool dirty() const {
    return !dirty_segments.empty() || !passing.empty() || cut || size != base_size || !holes.empty() ||
           !lost.empty() || far.extents.dirty_bytes() > 0;
  }
};

using LayoutPtr = std::shared_ptr<Layout>;
using LayoutLock = std::unique_lock<IoMutex>;

}  // namespace tierfs::metad
