#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <atomic>
#include <optional>

#include "base/env/mutex.h"
#include "placement/types.h"

namespace tierfs::placement {

// The packed pieces of one tier: how many hold each, and which has what bytes. Safe for concurrent use.
class Packs {
 public:
  // What a segment is counted under. The first four are the eviction lists.
  enum class Use : uint8_t { kDirty = 4, kAny };

  // Adds a holder. True if it is the first.
  bool Hold(const Piece& piece);
  // True if that was the last, so that the buckets are to be freed.
  bool Release(const Piece& piece);
  // Lets others find a held piece. Its record must be staged, so that no sharer's can outlive it in a crash.
  void Publish(const Piece& piece);
  // A piece that probably has these bytes, with a hold for the caller. All of it is valid, and none
  // checksummed.
  std::optional<Piece> HoldShared(uint64_t digest);

  // Counts a segment in or out. Returns the space by which that use grows or shrinks: a shared piece takes it
  // once.
  uint64_t Count(const Piece& piece, Use use, bool add);

  [[nodiscard]] uint64_t compression_saved_bytes() const { return compression_saved_bytes_; }
  [[nodiscard]] uint64_t dedup_saved_bytes() const { return dedup_saved_bytes_; }

 private:
  using Key = std::pair<uint8_t, uint64_t>;
  struct Entry {
    Piece piece;
    uint64_t holders = 0;
    std::array<uint64_t, static_cast<size_t>(Use::kAny) + 1> uses{};
  };
  static Key KeyOf(const Piece& piece) { return {piece.device, piece.bucket.offset}; }

  std::atomic<uint64_t> compression_saved_bytes_ = 0;
  std::atomic<uint64_t> dedup_saved_bytes_ = 0;

  Mutex mutex_;
  absl::flat_hash_map<Key, Entry> entries_ PROTECTED_BY(mutex_);
  absl::flat_hash_map<uint64_t, Key> by_digest_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::placement
