#include "tiers/pool/reservation.h"

#include <algorithm>

#include "base/env/blocking.h"
#include "tiers/models/device_lock.h"
#include "tiers/models/shared_device.h"

namespace tierfs::tiers {
namespace {

constexpr Duration kLockPatience = std::chrono::seconds(30);
// Marks are taken off this many at a time, so that a writer that fills the pool seldom waits for a sync.
constexpr uint64_t kGroupChunks = 64;

bool Exists(const std::filesystem::path& name) {
  struct stat attr{};
  return lstat(name.c_str(), &attr) == 0;
}

}  // namespace

Reservation::Reservation(ClaimFile owned)
    : shape_(owned.shape()), claim_(std::move(owned)), marks_(shape_.chunks(), ClaimFile::kUnmarked) {
  for (uint64_t first = 0; first < marks_.size(); first += kGroupChunks) stale_groups_.insert(first);
}

uint64_t Reservation::GroupSize(uint64_t first) const {
  return std::min(kGroupChunks, shape_.chunks() - first);
}

Result<> Reservation::Unmark(uint64_t chunk) {
  AboutToBlock();
  const MutexLock claim_lock(claim_mutex_);
  if (marks_[chunk] != ClaimFile::kClean) return {};
  const uint64_t first = RoundDown(chunk, kGroupChunks);
  const std::string unmarked(GroupSize(first), ClaimFile::kUnmarked);
  TRY(claim_.WriteMarks(first, unmarked));
  TRY(claim_.Sync());
  const MutexLock lock(mutex_);
  std::ranges::copy(unmarked, &marks_[first]);
  stale_groups_.insert(first);
  return {};
}

void Reservation::MarkUnguarded(uint64_t first) {
  for (uint64_t chunk = first; chunk < first + GroupSize(first); ++chunk) {
    if (!guards_.contains(chunk)) marks_[chunk] = ClaimFile::kClean;
  }
}

Result<std::unique_ptr<Reservation>> Reservation::Take(const PoolSpec& spec) {
  if (spec.read_only) return Error{.code = EROFS, .context = "reserve space for " + spec.file.string()};
  ClaimFile::Shape shape{spec.capacity_bytes, spec.largest_bucket_bytes};
  if (!shape.valid()) {
    return Explained(EINVAL,
                     "the pool " + spec.file.string() + " has too many chunks to share; give a smaller size");
  }
  shape.capacity_bytes = RoundDown(shape.capacity_bytes, shape.chunk_bytes);
  const std::filesystem::path directory = spec.file.has_parent_path() ? spec.file.parent_path() : ".";
  const Fd lock = TRY(LockDevice(directory, kLockPatience));
  // A pool that has lost its claim may still hold dirty data.
  if (!Exists(ClaimFile::PathFor(spec.file)) && !Exists(spec.file)) TRY(MakeRoomOnDevice(directory, shape));
  ClaimFile claim = TRY(ClaimFile::Own(spec.file, shape));
  return std::unique_ptr<Reservation>(new Reservation(std::move(claim)));
}

Result<> Reservation::Guard(uint64_t offset) {
  if (offset >= shape_.capacity_bytes) return Error{.code = EINVAL, .context = "beyond the pool"};
  const uint64_t chunk = offset / shape_.chunk_bytes;
  {
    const MutexLock lock(mutex_);
    ++guards_[chunk];
    if (marks_[chunk] != ClaimFile::kClean) return {};
  }
  Result<> unmarked = Unmark(chunk);
  if (!unmarked) Unguard(offset);
  return unmarked;
}

void Reservation::Unguard(uint64_t offset) {
  const uint64_t chunk = offset / shape_.chunk_bytes;
  const MutexLock lock(mutex_);
  const auto found = guards_.find(chunk);
  if (found == guards_.end() || --found->second > 0) return;
  guards_.erase(found);
  stale_groups_.insert(RoundDown(chunk, kGroupChunks));
}

bool Reservation::stale() const {
  const MutexLock lock(mutex_);
  return !stale_groups_.empty();
}

Result<> Reservation::Publish() {
  AboutToBlock();
  const MutexLock claim_lock(claim_mutex_);
  MutexLock lock(mutex_);
  const absl::btree_set<uint64_t> groups = std::exchange(stale_groups_, {});
  if (groups.empty()) return {};
  for (const uint64_t first : groups) MarkUnguarded(first);
  lock.unlock();
  const uint64_t begin = *groups.begin();
  const uint64_t size = *groups.rbegin() + kGroupChunks - begin;
  Result<> written = claim_.WriteMarks(begin, std::string_view(marks_).substr(begin, size));
  lock.lock();
  if (!written) stale_groups_.insert(groups.begin(), groups.end());
  return written;
}

Result<> Reservation::Release() {
  AboutToBlock();
  const MutexLock claim_lock(claim_mutex_);
  return claim_.Remove();
}

}  // namespace tierfs::tiers
