#pragma once

#include <absl/container/btree_set.h>

#include <array>
#include <atomic>
#include <deque>
#include <filesystem>
#include <memory>
#include <string>
#include <tuple>
#include <vector>

#include "base/env/mutex.h"
#include "placement/cache/loose_segments.h"
#include "placement/cache/packing.h"
#include "placement/cache/packs.h"
#include "placement/policies/spread.h"
#include "placement/types.h"
#include "tiers/models/speed.h"
#include "tiers/pool/pool.h"
#include "tiers/pool/reservation.h"

namespace tierfs::placement {

struct DeviceSpec {
  tiers::PoolSpec pool;
  tiers::Speed read;
  tiers::Speed write;
};

struct TierSpec {
  std::string name;
  std::vector<DeviceSpec> devices;
  bool shared = false;
  Spread spread = Spread::kWeighted;
  Packing packing;
};

struct Device {
  std::filesystem::path file;
  std::unique_ptr<tiers::Reservation> reservation;  // Only if it is shared.
  std::unique_ptr<tiers::Pool> pool;
  tiers::SpeedModel read;
  tiers::SpeedModel write;
  std::atomic<uint64_t> limit_bytes = 0;  // The capacity, or less under memory pressure.
  std::atomic<bool> set_aside = false;
  std::string failure;  // Guarded by its tier's mutex.

  [[nodiscard]] uint64_t free_bytes() const {
    const uint64_t limit = set_aside ? 0 : limit_bytes.load();
    return limit - std::min(limit, pool->used_bytes());
  }
};

// A segment that could leave its tier.
struct Resident {
  double rank = 0;
  Moment cools_at = 0;
  FileId file = kNoFile;
  uint64_t index : 56 = 0;
  uint64_t policy : 8 = 0;

  friend bool operator==(const Resident&, const Resident&) = default;
  friend bool operator<(const Resident& a, const Resident& b) {
    return std::tuple(a.rank, a.file, uint64_t{a.index}) < std::tuple(b.rank, b.file, uint64_t{b.index});
  }
};

// The segments of a tier are kept apart by how readily they leave.
enum class EvictionList : uint8_t {
  kClean,
  kDirty,
  kAwaited,  // Clean, and fetched for a read that has yet to come. Ranked by when that is given up on.
  kPinned,
};

struct Listing {
  uint8_t tier = 0;
  EvictionList list = EvictionList::kClean;
  Resident resident;
  friend bool operator==(const Listing&, const Listing&) = default;
};

struct Tier {
  struct Residents {
    absl::btree_set<Resident> set;  // Guarded by the tier's mutex.
    // So that a decision needs no lock.
    std::atomic<uint64_t> bucket_bytes = 0;
    std::atomic<Moment> first_leaves_at = 0;  // When the first in the set cools, or is given up on.
  };

  Residents& list(EvictionList which) { return lists.at(static_cast<size_t>(which)); }
  [[nodiscard]] uint64_t Sum(const auto& of) const {
    uint64_t bytes = 0;
    for (const Device& device : devices) bytes += of(device);
    return bytes;
  }
  [[nodiscard]] uint64_t capacity_bytes() const {
    return Sum([](const Device& device) { return device.pool->capacity_bytes(); });
  }
  [[nodiscard]] uint64_t used_bytes() const {
    return Sum([](const Device& device) { return device.pool->used_bytes(); });
  }

  std::string name;
  Spread spread = Spread::kWeighted;
  Packing packing;
  std::deque<Device> devices;
  Packs packs;
  LooseSegments loose;  // Only if it packs.
  std::atomic<uint64_t> turn = 0;
  std::atomic<uint64_t> limit_bytes = 0;  // Of the devices that are not set aside.
  std::atomic<uint64_t> dirty_bytes = 0;
  std::atomic<uint64_t> dirty_bucket_bytes = 0;  // The space that only landing can free.
  std::atomic<uint64_t> retired_bytes = 0;       // Free as soon as the records have caught up.
  std::atomic<uint64_t> read_bytes = 0;
  std::atomic<uint64_t> written_bytes = 0;
  std::atomic<bool> pins_overflowed = false;

  Mutex mutex;
  std::array<Residents, 4> lists;
};

}  // namespace tierfs::placement
