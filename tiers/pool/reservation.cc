#include "tiers/pool/reservation.h"

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <string>

#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "tiers/models/device_lock.h"
#include "tiers/models/shared_device.h"
#include "tiers/pool/claim_file.h"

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

struct Reservation::State {
  explicit State(ClaimFile owned)
      : shape(owned.shape()), claim(std::move(owned)), marks(shape.chunks(), ClaimFile::kUnmarked) {
    for (uint64_t first = 0; first < marks.size(); first += kGroupChunks) stale_groups.insert(first);
  }

  [[nodiscard]] uint64_t GroupSize(uint64_t first) const {
    return std::min(kGroupChunks, shape.chunks() - first);
  }
  Result<> Unmark(uint64_t chunk);
  void MarkUnguarded(uint64_t first) REQUIRES(mutex);

  const ClaimFile::Shape shape;

  IoMutex claim_mutex;  // Held while the claim is written and synced. Taken before `mutex`.
  ClaimFile claim PROTECTED_BY(claim_mutex);

  Mutex mutex;  // Never held across a system call.
  // kClean from before that is written until its removal is durable. Changed only with both locks.
  std::string marks;
  absl::flat_hash_map<uint64_t, uint64_t> guards PROTECTED_BY(mutex);  // Counts, by chunk.
  absl::btree_set<uint64_t> stale_groups
      PROTECTED_BY(mutex);  // By first chunk: those that may have marks to gain.
};

Result<> Reservation::State::Unmark(uint64_t chunk) {
  AboutToBlock();
  const MutexLock claim_lock(claim_mutex);
  if (marks[chunk] != ClaimFile::kClean) return {};
  const uint64_t first = RoundDown(chunk, kGroupChunks);
  const std::string unmarked(GroupSize(first), ClaimFile::kUnmarked);
  TRY(claim.WriteMarks(first, unmarked));
  TRY(claim.Sync());
  const MutexLock lock(mutex);
  std::ranges::copy(unmarked, &marks[first]);
  stale_groups.insert(first);
  return {};
}

// Needs both locks.
void Reservation::State::MarkUnguarded(uint64_t first) {
  for (uint64_t chunk = first; chunk < first + GroupSize(first); ++chunk) {
    if (!guards.contains(chunk)) marks[chunk] = ClaimFile::kClean;
  }
}

Reservation::Reservation(std::unique_ptr<State> state) : state_(std::move(state)) {}

Reservation::~Reservation() = default;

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
  auto state = std::make_unique<State>(TRY(ClaimFile::Own(spec.file, shape)));
  return std::unique_ptr<Reservation>(new Reservation(std::move(state)));
}

Result<> Reservation::Guard(uint64_t offset) {
  if (offset >= state_->shape.capacity_bytes) return Error{.code = EINVAL, .context = "beyond the pool"};
  const uint64_t chunk = offset / state_->shape.chunk_bytes;
  {
    const MutexLock lock(state_->mutex);
    ++state_->guards[chunk];
    if (state_->marks[chunk] != ClaimFile::kClean) return {};
  }
  Result<> unmarked = state_->Unmark(chunk);
  if (!unmarked) Unguard(offset);
  return unmarked;
}

void Reservation::Unguard(uint64_t offset) {
  const uint64_t chunk = offset / state_->shape.chunk_bytes;
  const MutexLock lock(state_->mutex);
  const auto found = state_->guards.find(chunk);
  if (found == state_->guards.end() || --found->second > 0) return;
  state_->guards.erase(found);
  state_->stale_groups.insert(RoundDown(chunk, kGroupChunks));
}

bool Reservation::stale() const {
  const MutexLock lock(state_->mutex);
  return !state_->stale_groups.empty();
}

Result<> Reservation::Publish() {
  State& state = *state_;
  AboutToBlock();
  const MutexLock claim_lock(state.claim_mutex);
  MutexLock lock(state.mutex);
  const absl::btree_set<uint64_t> groups = std::exchange(state.stale_groups, {});
  if (groups.empty()) return {};
  for (const uint64_t first : groups) state.MarkUnguarded(first);
  lock.unlock();
  const uint64_t begin = *groups.begin();
  const uint64_t size = *groups.rbegin() + kGroupChunks - begin;
  Result<> written = state.claim.WriteMarks(begin, std::string_view(state.marks).substr(begin, size));
  lock.lock();
  if (!written) state.stale_groups.insert(groups.begin(), groups.end());
  return written;
}

Result<> Reservation::Release() {
  AboutToBlock();
  const MutexLock claim_lock(state_->claim_mutex);
  return state_->claim.Remove();
}

}  // namespace tierfs::tiers
