#include "placement/cache/hierarchy.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "base/log.h"
#include "tiers/models/emulated_device.h"

namespace tierfs::placement {
namespace {

// Something else has taken the space. It is tried again each time, since that may be given back.
void NoteFull(Tier& tier, Device& device) {
  const MutexLock lock(tier.mutex);
  if (device.failure.empty())
    device.failure = fmt::format("the device of tier {} filled up before the tier did", tier.name);
}

size_t FirstDevice(Tier& tier) {
  if (tier.devices.size() == 1) return 0;
  absl::InlinedVector<DeviceView, 8> views;
  for (const Device& device : tier.devices)
    views.push_back({device.free_bytes(), device.write.speed().bytes_per_second});
  return PickDevice(tier.spread, views, tier.turn++);
}

}  // namespace

Result<> Hierarchy::AddTier(const TierSpec& spec) {
  Tier& tier = tiers_.emplace_back();
  tier.name = spec.name;
  tier.spread = spec.spread;
  tier.packing = spec.packing;
  for (const DeviceSpec& wanted : spec.devices) {
    std::unique_ptr<tiers::Reservation> reservation;
    tiers::PoolSpec pool_spec = wanted.pool;
    std::optional<Error> refusal;
    if (spec.shared && !pool_spec.read_only) {
      Result<std::unique_ptr<tiers::Reservation>> taken = tiers::Reservation::Take(pool_spec);
      // A dead job's pool that was all clean may have gone to others. Its other tiers must still be
      // recovered.
      pool_spec.read_only = taken.code() == ENOSPC && run_ > 1;
      if (pool_spec.read_only) refusal = taken.error();
      if (!pool_spec.read_only) reservation = TRY(std::move(taken));
    }
    Result<std::unique_ptr<tiers::Pool>> pool = tiers::Pool::Open(pool_spec);
    if (!pool) {
      std::error_code error;
      if (reservation && !exists(wanted.pool.file, error) && !error) LogIfFailed(reservation->Release());
      return pool.error();
    }
    Device& device = tier.devices.emplace_back();
    device.file = wanted.pool.file;
    device.reservation = std::move(reservation);
    device.pool = *std::move(pool);
    device.limit_bytes = device.pool->capacity_bytes();
    const tiers::Speed usual = device.pool->in_memory() ? tiers::kUsualMemorySpeed : tiers::kUsualDiskSpeed;
    const tiers::EmulatedDevice* emulated = device.pool->emulated();
    device.read.Reset(wanted.read.Or(tiers::ExpectedSpeed(emulated, false, usual)));
    device.write.Reset(wanted.write.Or(wanted.read).Or(tiers::ExpectedSpeed(emulated, true, usual)));
    if (refusal)
      SetAside(
          {.tier = static_cast<uint8_t>(size() - 1), .device = static_cast<uint8_t>(tier.devices.size() - 1)},
          *refusal);
  }
  SumLimits(tier);
  return {};
}

Result<> Hierarchy::Destroy() {
  for (Tier& tier : tiers_) {
    for (Device& device : tier.devices) {
      if (const Result<> destroyed = device.pool->Destroy(); destroyed.code() != EROFS || !device.set_aside)
        TRY(destroyed);
      if (device.reservation) TRY(device.reservation->Release());
    }
  }
  return {};
}

std::optional<Piece> Hierarchy::Allocate(size_t tier, Range span, Medium medium) {
  const uint64_t first_page = RoundDown(span.begin, kPageBytes);
  const auto size = static_cast<uint32_t>(std::bit_ceil(std::max(span.end - first_page, kPageBytes)));
  const size_t count = tiers_[tier].devices.size();
  for (size_t first = FirstDevice(tiers_[tier]), tried = 0; tried < count; ++tried) {
    Piece piece{.tier = static_cast<uint8_t>(tier),
                .device = static_cast<uint8_t>((first + tried) % count),
                .start = static_cast<uint32_t>(std::min<uint64_t>(first_page, segment_bytes_ - size)),
                .run = run_};
    if (DeviceOf(piece).set_aside || (medium == Medium::kDurable && InMemory(piece))) continue;
    const uint64_t limit = DeviceOf(piece).limit_bytes;
    const Result<tiers::Bucket> bucket = DeviceOf(piece).pool->Allocate(size);
    if (bucket) {
      piece.bucket = *bucket;
      return piece;
    }
    if (bucket.code() != ENOSPC) SetAside(piece, bucket.error());
    if (bucket.code() == ENOSPC && DeviceOf(piece).pool->reserved_bytes() + segment_bytes_ <=
                                       std::min<uint64_t>(limit, DeviceOf(piece).limit_bytes))
      NoteFull(tiers_[tier], DeviceOf(piece));
  }
  return std::nullopt;
}

void Hierarchy::Free(const metad::Spot& spot) {
  if (ever_lent_ && spot.bucket.size != 0) {
    const MutexLock lock(loans_mutex_);
    if (const auto loan = loans_.find({spot.tier, spot.device, spot.bucket.offset}); loan != loans_.end()) {
      loan->second.freed = true;
      return;
    }
  }
  tiers_[spot.tier].devices[spot.device].pool->Free(spot.bucket);
}

std::shared_ptr<void> Hierarchy::Lend(const Piece& piece) {
  const std::tuple key(piece.tier, piece.device, piece.bucket.offset);
  ever_lent_ = true;
  const MutexLock lock(loans_mutex_);
  ++loans_[key].count;
  return {this, [key, spot = piece.spot()](Hierarchy* self) {
            MutexLock returning(self->loans_mutex_);
            const auto loan = self->loans_.find(key);
            if (--loan->second.count > 0) return;
            const bool freed = loan->second.freed;
            self->loans_.erase(loan);
            returning.unlock();
            if (freed) self->Free(spot);
          }};
}

void Hierarchy::SetAside(const Piece& piece, const Error& error) {
  Tier& tier = tiers_[piece.tier];
  Device& failed = DeviceOf(piece);
  {
    const MutexLock lock(tier.mutex);
    if (failed.set_aside.exchange(true)) return;
    failed.failure = fmt::format("{}tier {} was set aside: {}", tier.devices.size() > 1 ? "a device of " : "",
                                 tier.name, error.Message());
    LogWarning("{}", failed.failure);
  }
  SumLimits(tier);
}

void Hierarchy::SetLimit(size_t tier, Device& device, uint64_t bytes) {
  if (device.limit_bytes == bytes) return;
  // The pool's limit is never the lower, or the device would look full.
  if (bytes < device.limit_bytes) device.limit_bytes = bytes;
  device.pool->SetLimit(bytes);
  device.limit_bytes = bytes;
  SumLimits(tiers_[tier]);
}

void Hierarchy::SumLimits(Tier& tier) {
  {
    const MutexLock lock(tier.mutex);
    tier.limit_bytes =
        tier.Sum([](const Device& device) { return device.set_aside ? 0 : device.limit_bytes.load(); });
  }
  const MutexLock lock(capacity_mutex_);
  if (on_capacity_) on_capacity_();
}

void Hierarchy::OnCapacity(std::function<void()> tell) {
  const MutexLock lock(capacity_mutex_);
  on_capacity_ = std::move(tell);
}

void Hierarchy::Retire(Layout& layout, const Piece& piece) {
  if (piece.recorded) {
    layout.retired.push_back(piece);
  } else {
    Free(piece);
  }
}

void Hierarchy::Save(Layout& layout) {
  metad::Batch batch;
  metad::Layouts::Save(layout, batch);
  if (!batch.rows.empty()) Release(layout, store_.Stage(std::move(batch)));
  ReleaseExtents(layout);
}

void Hierarchy::Save(Layout& layout, Txn& txn) {
  metad::Layouts::Save(layout, txn.batch());
  Release(layout, txn.Stage());
  ReleaseExtents(layout);
}

void Hierarchy::ReleaseExtents(Layout& layout) const {
  if (far == nullptr) return;
  metad::FarBytes& bytes = layout.far;
  metad::Extents dropped = bytes.in_transfer ? metad::Extents() : std::exchange(bytes.dropped, {});
  if (!dropped.empty() || !bytes.landed.empty())
    far->Release(std::move(dropped), std::exchange(bytes.landed, {}));
  if (layout.dropped) far->NoteErased(layout.id);
}

void Hierarchy::Release(Layout& layout, metad::Store::Ticket ticket) {
  if (layout.retired.empty() && layout.cleaned.empty()) return;
  const MutexLock lock(retired_mutex_);
  for (const Piece& piece : std::exchange(layout.retired, {})) {
    const auto bytes = static_cast<uint32_t>(piece.space_bytes());
    tiers_[piece.tier].retired_bytes += bytes;
    (piece.durable ? awaiting_sync_ : awaiting_commit_)
        .push_back({ticket, piece.spot(), false, piece.pack, bytes});
  }
  for (const metad::Spot& spot : std::exchange(layout.cleaned, {}))
    awaiting_sync_.push_back({ticket, spot, true});
}

void Hierarchy::Collect() {
  const auto free_up_to = [this](std::deque<Retired>& queue, metad::Store::Ticket reached) {
    for (; !queue.empty() && queue.front().ticket <= reached; queue.pop_front()) {
      const metad::Spot& spot = queue.front().spot;
      const Device& device = tiers_[spot.tier].devices[spot.device];
      if (queue.front().only_unguard) {
        device.reservation->Unguard(spot.bucket.offset);
      } else {
        Free({.tier = spot.tier, .device = spot.device, .bucket = spot.bucket, .pack = queue.front().pack});
        tiers_[spot.tier].retired_bytes -= queue.front().bytes;
      }
    }
  };
  const MutexLock lock(retired_mutex_);
  free_up_to(awaiting_commit_, store_.committed());
  free_up_to(awaiting_sync_, store_.synced());
}

bool Hierarchy::Reclaim(size_t tier) {
  if (tiers_[tier].retired_bytes == 0) return false;
  bool needs_commit = false;
  {
    const MutexLock lock(retired_mutex_);
    needs_commit =
        std::ranges::any_of(awaiting_commit_, [&](const Retired& item) { return item.spot.tier == tier; });
  }
  const bool caught_up = (needs_commit ? store_.Commit() : store_.Sync()).ok();
  Collect();
  return caught_up;
}

void Hierarchy::ReclaimAll() {
  for (size_t tier = 0; tier < tiers_.size(); ++tier) Reclaim(tier);
}

bool Hierarchy::PublishClean(bool may_wait) {
  bool any = false;
  {
    const MutexLock lock(retired_mutex_);
    any = std::ranges::any_of(awaiting_sync_, &Retired::only_unguard);
  }
  if (any && may_wait) {
    LogIfFailed(store_.Sync());
    Collect();
  }
  for (Tier& tier : tiers_) {
    for (Device& device : tier.devices) {
      if (!device.reservation || device.set_aside || !device.reservation->stale()) continue;
      any = true;
      if (may_wait) LogIfFailed(device.reservation->Publish());
    }
  }
  return any;
}

}  // namespace tierfs::placement
