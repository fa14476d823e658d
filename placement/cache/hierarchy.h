#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>

#include <atomic>
#include <deque>
#include <functional>
#include <optional>
#include <vector>

#include "base/env/mutex.h"
#include "placement/cache/far_tiers.h"
#include "placement/cache/tier.h"
#include "placement/cache/traffic.h"
#include "placement/policies/policy.h"
#include "placement/policies/ranker.h"
#include "tiers/io/scratch_pool.h"

namespace tierfs::placement {

using TierViews = absl::InlinedVector<TierView, 4>;

inline const Policy& PolicyAt(size_t position) {
  return AllPolicies()[position < AllPolicies().size() ? position : 0];
}

// The tiers, and the account of what is in them. Safe for concurrent use; a function that takes a Layout
// needs its lock.
class Hierarchy {
 public:
  enum class Medium : uint8_t { kAny, kDurable };

  Hierarchy(metad::Store& store, uint32_t segment_bytes, uint32_t run, uint8_t eviction = 0)
      : store_(store), segment_bytes_(segment_bytes), run_(run), ranker_(eviction), scratch_(segment_bytes) {}

  // hierarchy.cc: devices and their space.
  // Fastest first, before anything else is called.
  Result<> AddTier(const TierSpec& spec);
  // Removes the pools.
  Result<> Destroy();

  [[nodiscard]] size_t size() const { return tiers_.size(); }
  Tier& operator[](size_t tier) { return tiers_[tier]; }
  Device& DeviceOf(const Piece& piece) { return tiers_[piece.tier].devices[piece.device]; }
  bool InMemory(const Piece& piece) { return DeviceOf(piece).pool->in_memory(); }
  [[nodiscard]] uint32_t segment_bytes() const { return segment_bytes_; }
  [[nodiscard]] uint32_t run() const { return run_; }
  ScratchPool& scratch() { return scratch_; }
  metad::Store& store() { return store_; }

  // An empty piece whose window holds `span`, if the tier has free space.
  std::optional<Piece> Allocate(size_t tier, Range span, Medium medium = Medium::kAny);
  // The piece's bucket is not reused while the result lives, so that its bytes can be sent from where they
  // are.
  std::shared_ptr<void> Lend(const Piece& piece);
  // The piece's device failed: nothing more is put there.
  void SetAside(const Piece& piece, const Error& error);
  void SetLimit(size_t tier, Device& device, uint64_t bytes);

  // Gives up a piece. Its bucket is reused only when no record that a crash could bring back points to it.
  void Retire(Layout& layout, const Piece& piece);
  // Stages the layout's changes, in one batch with those of `txn`.
  void Save(Layout& layout);
  void Save(Layout& layout, Txn& txn);
  // Frees the retired buckets whose records have caught up.
  void Collect();
  // Makes the records catch up. True if that freed anything in `tier`.
  bool Reclaim(size_t tier);
  void ReclaimAll();
  // Tells the shared devices what has become clean. With `may_wait` false, only says whether there is any.
  bool PublishClean(bool may_wait);

  // hierarchy_packs.cc: pieces that may be packed, and so have several buckets and several holders.
  static uint32_t SpaceToPack(uint64_t bytes);
  // With room for what `pack` has compressed, if the tier has free space.
  std::optional<Piece> AllocatePacked(size_t tier, metad::Pack pack);
  // Marks a piece from before a restart as in use. False if its space is malformed or taken.
  bool Claim(const Piece& piece);
  // For a piece that no record points to.
  void Free(const Piece& piece);

  // hierarchy_account.cc: what the tiers hold.
  // What has yet to land, so scratch aside.
  [[nodiscard]] uint64_t dirty_bytes() const;
  [[nodiscard]] uint64_t scratch_bytes() const { return scratch_bytes_; }
  // The share of the space that is not pinned that holds dirty data.
  [[nodiscard]] double dirty_share();
  TierViews Views(Moment now);
  // The last tier keeps some room for writers.
  [[nodiscard]] uint64_t PinAllowance(size_t tier) const;
  [[nodiscard]] bool MayPin(size_t tier, uint64_t bytes);

  // Counts a segment's bytes into the account, or out of it. Returns where it belongs in the eviction lists.
  std::optional<Listing> Account(const Layout& layout, uint64_t index, const Segment& segment, bool add);
  // Takes no lock if it stays where it is.
  void Relist(const std::optional<Listing>& from, const std::optional<Listing>& to);
  // Ranks a segment that is out of the account by its heat. `first`: it has just come into the tiers.
  void Rank(const Layout& layout, Segment& segment, Moment now, bool first);
  void NoteEvicted(double rank) { ranker_.NoteEvicted(rank); }

  // Those that should leave first, of those that are `wanted`. It looks only so far for them.
  using Filter = std::function<bool(const Resident&)>;
  std::vector<Resident> Coldest(size_t tier, EvictionList list, size_t count, const Filter& wanted = {});

  // `tell` is called when a tier's limit changes, and must not wait. Replacing it waits for a call.
  void OnCapacity(std::function<void()> tell);

  Traffic traffic;

  // Called before a deleted pool moves to a new file. Set it before anything can put one back.
  std::function<void()> on_pool_move;
  // Ranks a file's segment in place of the eviction rule, for a simulation that knows what comes. Set it
  // before the tiers hold anything.
  std::function<double(FileId, uint64_t index)> foresight;
  // Only for the volume that has the names of a job of many nodes. Set it before anything else is called.
  FarTiers* far = nullptr;

 private:
  struct Retired {
    metad::Store::Ticket ticket = 0;
    metad::Spot spot;
    bool only_unguard = false;
    std::shared_ptr<const metad::Pack> pack;
    uint32_t bytes = 0;  // That it counts for in its tier's `retired_bytes`.
  };

  struct Loan {
    unsigned count = 0;
    bool freed = false;
  };

  void Free(const metad::Spot& spot);
  void ReleaseExtents(Layout& layout) const;
  void Release(Layout& layout, metad::Store::Ticket ticket);
  void SumLimits(Tier& tier);

  metad::Store& store_;
  uint32_t segment_bytes_;
  uint32_t run_;
  Ranker ranker_;
  ScratchPool scratch_;
  std::deque<Tier> tiers_;
  std::atomic<uint64_t> scratch_bytes_ = 0;

  Mutex capacity_mutex_;
  std::function<void()> on_capacity_ PROTECTED_BY(capacity_mutex_);

  Mutex retired_mutex_;
  std::deque<Retired> awaiting_commit_ PROTECTED_BY(retired_mutex_);
  std::deque<Retired> awaiting_sync_ PROTECTED_BY(retired_mutex_);

  std::atomic<bool> ever_lent_ = false;
  Mutex loans_mutex_;  // After `retired_mutex_`.
  absl::flat_hash_map<std::tuple<uint8_t, uint8_t, uint64_t>, Loan> loans_ PROTECTED_BY(loans_mutex_);
};

}  // namespace tierfs::placement
