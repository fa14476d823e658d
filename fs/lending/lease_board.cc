#include "fs/lending/lease_board.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <algorithm>
#include <atomic>

#include "base/bytes.h"
#include "base/env/random.h"
#include "base/system/read_file.h"

namespace tierfs::fs {
namespace {

static_assert(sizeof(lease_slot) == LEASE_SLOT_BYTES);

constexpr const char* kBoardName = "tierfs-leases";
constexpr size_t kBoardBytes = size_t{LEASE_SLOTS} * LEASE_SLOT_BYTES;
constexpr uint32_t kPulseOffset = 64;
constexpr uint32_t kMostTokens = INT32_MAX;
constexpr int64_t kNanosecondsASecond = 1'000'000'000;

}  // namespace

void LeaseSlot::Open() const {
  std::atomic_ref(shared_->returned) = 0;
  std::atomic_ref(shared_->state) = uint64_t{token_} << 32U;
}

LeaseSlot::Written LeaseSlot::Close(uint64_t lent_bytes, Timestamp lent_at) const {
  const uint64_t state = std::atomic_ref(shared_->state).exchange(0);
  const int64_t at = std::max<int64_t>(std::atomic_ref(shared_->written_at_ns), 0);
  const Timestamp said{at / kNanosecondsASecond, static_cast<uint32_t>(at % kNanosecondsASecond)};
  const uint64_t bytes = std::min<uint64_t>(static_cast<uint32_t>(state), lent_bytes);
  return {.bytes = bytes,
          .copying = (state & LEASE_COPYING) != 0,
          .calls = std::min<uint64_t>(std::atomic_ref(shared_->calls), bytes),
          .at = std::min(std::max(said, lent_at), Timestamp::Now())};
}

bool LeaseSlot::returned() const { return std::atomic_ref(shared_->returned) == token_; }

void LeaseSlot::Show(size_t position, uint64_t pool_offset, uint64_t size) const {
  std::atomic_ref(shared_->segments[position].place) =
      (pool_offset / LEASE_PAGE_BYTES) << LEASE_SIZE_BITS | size;
}

std::pair<uint64_t, metad::Range> LeaseSlot::TakeReads(size_t position, uint64_t segment_bytes) const {
  lease_segment& segment = shared_->segments[position];
  if (std::atomic_ref(segment.read_bytes).load(std::memory_order_relaxed) == 0) return {};
  const uint64_t bytes = std::atomic_ref(segment.read_bytes).exchange(0);
  const uint64_t end = std::clamp<uint64_t>(std::atomic_ref(segment.read_end), 1, segment_bytes);
  return {bytes, {end - std::min(end, bytes), end}};
}

LeaseBoard::LeaseBoard(Fd fd, char* mapping) : fd_(std::move(fd)), mapping_(mapping) {
  id_ = RandomNumber();
  head() = {.id = id_, .pulse_offset = kPulseOffset};
  for (uint32_t slot = LEASE_SLOTS - 1; slot > 0; --slot) free_.push_back(slot);
}

LeaseBoard::~LeaseBoard() { munmap(mapping_, kBoardBytes); }

Result<std::unique_ptr<LeaseBoard>> LeaseBoard::Make() {
  Fd fd(memfd_create(kBoardName, MFD_CLOEXEC | MFD_ALLOW_SEALING));
  // Whoever could cut it short could kill us.
  if (!fd.valid() || ftruncate(fd.get(), kBoardBytes) != 0 ||
      fcntl(fd.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) != 0) {
    return Errno("make the memory for leases");
  }
  void* mapping = mmap(nullptr, kBoardBytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd.get(), 0);
  if (mapping == MAP_FAILED) return Errno("map the memory for leases");
  return std::unique_ptr<LeaseBoard>(new LeaseBoard(std::move(fd), static_cast<char*>(mapping)));
}

pthread_mutex_t* LeaseBoard::pulse() const {
  return reinterpret_cast<pthread_mutex_t*>(mapping_ + kPulseOffset);
}

void LeaseBoard::StartPulse() {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(pulse(), &attributes);
  pthread_mutexattr_destroy(&attributes);
  pthread_mutex_lock(pulse());
  head().pulse = gettid();
}

void LeaseBoard::StopPulse() { pthread_mutex_unlock(pulse()); }

// The list is empty for a process whose first thread has ended before the others.
bool LeaseBoard::IsUnmappedBy(pid_t process) {
  const Result<std::string> maps = ReadSmallFile("/proc/" + std::to_string(process) + "/maps", 64 * kMiB);
  return maps && !maps->empty() && maps->find(kBoardName) == std::string::npos;
}

std::optional<LeaseSlot> LeaseBoard::Take() {
  if (free_.empty()) return std::nullopt;
  const uint32_t number = free_.back();
  free_.pop_back();
  last_token_ = (last_token_ % kMostTokens) + 1;
  return LeaseSlot(*reinterpret_cast<lease_slot*>(mapping_ + (size_t{number} * LEASE_SLOT_BYTES)), number,
                   last_token_);
}

}  // namespace tierfs::fs
