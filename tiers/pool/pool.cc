#include "tiers/pool/pool.h"

#include <sys/statvfs.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstring>
#include <shared_mutex>
#include <vector>

#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "tiers/io/posix_io.h"
#include "tiers/pool/buddy_allocator.h"
#include "tiers/pool/chunk_table.h"
#include "tiers/pool/pool_file.h"

namespace tierfs::tiers {
namespace {

// memcpy into a warm chunk is twice as fast as pwrite, but the first touch of its pages costs up to ten
// pwrites under a hypervisor. So a chunk is warmed only once it has been written over this many times.
constexpr uint64_t kColdPasses = 2;
constexpr uint64_t kMaxBucketBytes = 64 * kMiB;  // Keeps Chunk::pages_written within its type.

uint32_t BucketSizeFor(uint32_t size) { return std::bit_ceil(std::max<uint32_t>(size, kPageBytes)); }

bool IsBucketSize(uint64_t size, uint64_t largest) {
  return std::has_single_bit(size) && size >= kPageBytes && size <= largest;
}

}  // namespace

struct Pool::State {
  explicit State(const PoolSpec& spec)
      : chunk_bytes(spec.largest_bucket_bytes),
        capacity_bytes(RoundDown(spec.capacity_bytes, chunk_bytes)),
        engine(spec.engine),
        read_only(spec.read_only),
        emulated(spec.emulated),
        parts(chunk_bytes),
        limit_chunks(capacity_bytes / chunk_bytes) {}

  [[nodiscard]] PoolFile::Range RangeOf(uint64_t chunk) const {
    return {chunk * chunk_bytes, (chunk + 1) * chunk_bytes};
  }
  [[nodiscard]] bool Contains(uint64_t offset, uint64_t size) const {
    return offset <= capacity_bytes && size <= capacity_bytes - offset;
  }

  void AdoptFoundChunks() REQUIRES(mutex);
  std::optional<Bucket> TakeReserved(uint32_t size);
  Result<uint64_t> ReserveChunk();
  Result<Bucket> TakeUnreserved(uint32_t size);
  Bucket CutFromChunk(uint64_t chunk, Bucket bucket) REQUIRES(mutex);
  Result<> Back(uint64_t chunk);
  void GiveBackExcess();
  bool WarmForWrite(uint64_t offset, size_t size);
  bool IsWarm(uint64_t offset, size_t size);
  Result<> Transfer(IoRequest::Kind kind, std::span<const Extent> extents);
  Result<> TransferInMemory(const IoRequest& request);
  void AwaitDevice(bool writing, std::span<const Extent> extents) const;

  const uint32_t chunk_bytes;
  const uint64_t capacity_bytes;
  const IoEngine engine;
  const bool read_only;
  const std::shared_ptr<EmulatedDevice> emulated;
  BytelessPools* const byteless = stand_in<BytelessPools>;  // If there is one, `file` is never opened.
  PoolFile file;
  std::atomic<uint64_t> used_bytes = 0;

  SharedMutex moving_mutex;  // Shared by transfers, and taken first. PutBackSome has it alone.
  IoMutex holes_mutex;       // Keeps giving back apart from making a huge page, which would fill the hole.
  IoMutex blocks_mutex;      // Held while the file gains or loses blocks. Taken before `mutex`.
  Mutex mutex;               // Never held across a system call.
  BuddyAllocator parts PROTECTED_BY(mutex);
  ChunkTable chunks PROTECTED_BY(mutex);
  uint64_t limit_chunks PROTECTED_BY(mutex);
  absl::btree_set<uint64_t> small_pages
      PROTECTED_BY(mutex);  // The offsets of huge pages that may yet be made.
  bool refuses_huge_pages PROTECTED_BY(mutex) = false;
};

// Chunks with data stay, as idle ones. Blocks that were reserved and never written look like holes, so
// those between them are given back, which makes the count exact.
void Pool::State::AdoptFoundChunks() {
  uint64_t next = 0;
  const auto give_back_until = [&](uint64_t end) {
    if (!read_only && next * chunk_bytes < end) file.GiveBack({next * chunk_bytes, end});
  };
  for (const PoolFile::Range& data : file.found_data()) {
    give_back_until(RoundDown(data.begin, chunk_bytes));
    for (next = std::max(next, data.begin / chunk_bytes); next * chunk_bytes < data.end; ++next) {
      chunks.Occupy(next);
      chunks[next].backed = file.FoundDataIn(RangeOf(next));
      if (next * chunk_bytes < capacity_bytes) chunks.MakeIdle(next);
    }
  }
  give_back_until(RoundUp(file.found_size(), chunk_bytes));
}

// Needs `mutex`.
Bucket Pool::State::CutFromChunk(uint64_t chunk, Bucket bucket) {
  parts.FreeAround({chunk * chunk_bytes, chunk_bytes}, bucket);
  return bucket;
}

std::optional<Bucket> Pool::State::TakeReserved(uint32_t size) {
  const MutexLock lock(mutex);
  if (const auto part = parts.Take(size)) return part;
  const auto chunk = chunks.TakeBestIdle();
  if (!chunk) return std::nullopt;
  return CutFromChunk(*chunk, {*chunk * chunk_bytes, size});
}

// Needs `blocks_mutex`.
Result<uint64_t> Pool::State::ReserveChunk() {
  MutexLock lock(mutex);
  const uint64_t chunk = chunks.FirstVacant();
  if (chunks.occupied() >= limit_chunks) return Error{.code = ENOSPC};
  lock.unlock();
  if (const auto reserved = byteless ? Result<>() : file.Reserve(RangeOf(chunk)); !reserved) {
    file.GiveBack(RangeOf(chunk));  // A disk keeps the part that it had room for.
    return reserved.error();
  }
  lock.lock();
  chunks.Occupy(chunk);
  chunks[chunk].backed = true;
  if (file.in_memory() && !refuses_huge_pages)
    small_pages.insert(RoundDown(chunk * chunk_bytes, kHugePageBytes));
  return chunk;
}

Result<Bucket> Pool::State::TakeUnreserved(uint32_t size) {
  const MutexLock blocks_lock(blocks_mutex);
  if (const auto bucket = TakeReserved(size)) return *bucket;
  const uint64_t chunk = TRY(ReserveChunk());
  const MutexLock lock(mutex);
  return CutFromChunk(chunk, {chunk * chunk_bytes, size});
}

// Only a chunk from before a restart can be in use and lack blocks.
Result<> Pool::State::Back(uint64_t chunk) {
  if (const MutexLock lock(mutex); chunks[chunk].backed) return {};
  const MutexLock blocks_lock(blocks_mutex);
  TRY(file.Reserve(RangeOf(chunk)));
  const MutexLock lock(mutex);
  chunks[chunk].backed = true;
  return {};
}

void Pool::State::GiveBackExcess() {
  while (!read_only) {
    const MutexLock holes_lock(holes_mutex);
    const MutexLock blocks_lock(blocks_mutex);
    MutexLock lock(mutex);
    const auto chunk = chunks.occupied() > limit_chunks ? chunks.TakeWorstIdle() : std::nullopt;
    if (!chunk) return;
    lock.unlock();
    const bool given_back = file.GiveBack(RangeOf(*chunk));
    lock.lock();
    if (!given_back) {
      chunks.MakeIdle(*chunk);
      return;
    }
    chunks.Vacate(*chunk);
  }
}

bool Pool::State::IsWarm(uint64_t offset, size_t size) {
  const MutexLock lock(mutex);
  return (offset % chunk_bytes) + size <= chunk_bytes && chunks[offset / chunk_bytes].warm;
}

// Whether this write should go through the mapping.
bool Pool::State::WarmForWrite(uint64_t offset, size_t size) {
  if ((offset % chunk_bytes) + size > chunk_bytes) return false;
  {
    const MutexLock lock(mutex);
    ChunkTable::Chunk& chunk = chunks[offset / chunk_bytes];
    if (chunk.warm || !chunk.backed) return chunk.warm;
    if (chunk.pages_written * kPageBytes < kColdPasses * chunk_bytes) {
      chunk.pages_written += RoundUp(size, kPageBytes) / kPageBytes;
      return false;
    }
    chunk.warm = true;
  }
  file.MapAhead(RangeOf(offset / chunk_bytes));
  return true;
}

Result<> Pool::State::TransferInMemory(const IoRequest& request) {
  if (request.size == 0) return {};
  if (request.kind == IoRequest::Kind::kWrite && WarmForWrite(request.offset, request.size)) {
    std::memcpy(file.mapping() + request.offset, request.data, request.size);
  } else if (request.kind == IoRequest::Kind::kRead && IsWarm(request.offset, request.size)) {
    std::memcpy(request.data, file.mapping() + request.offset, request.size);
  } else {
    return CheckWhole(request, TransferNow(request));
  }
  return {};
}

void Pool::State::AwaitDevice(bool writing, std::span<const Extent> extents) const {
  if (!emulated) return;
  const Instant start = Clock::Now();
  Instant due = start;
  for (const Extent& extent : extents)
    due = std::max(due, emulated->Begin({writing, 0, extent.offset, extent.size}, start).due);
  WaitUntil(due);
}

Result<> Pool::State::Transfer(IoRequest::Kind kind, std::span<const Extent> extents) {
  const bool writing = kind == IoRequest::Kind::kWrite;
  if (writing && read_only) return Error{.code = EROFS, .context = "write"};
  if (byteless) {
    AwaitDevice(writing, extents);
    return {};
  }
  if (file.fd() < 0) return Error{.code = ENODATA, .context = "read"};
  const std::shared_lock moving_lock(moving_mutex);
  std::vector<IoRequest> batch;
  Result<> result;
  for (const Extent& extent : extents) {
    if (!Contains(extent.offset, extent.size)) return Error{.code = EINVAL, .context = "beyond the pool"};
    const IoRequest request{
        kind, file.FdAt(extent.offset), extent.offset, extent.data, extent.size, 0, emulated.get()};
    if (file.in_memory()) {
      const EmulatedRequest paced(request.device, Modelled(request));
      TRY(TransferInMemory(request));
    } else if (extents.size() == 1) {
      result = TransferAll(engine, {&request, 1});
    } else {
      batch.push_back(request);
    }
  }
  if (!batch.empty()) result = TransferAll(engine, batch);
  if (writing && !file.in_memory()) file.NoteWrite();
  return result;
}

Pool::Pool(std::unique_ptr<State> state) : state_(std::move(state)) {}

Pool::~Pool() = default;

Result<std::unique_ptr<Pool>> Pool::Open(const PoolSpec& spec) {
  if (!IsBucketSize(spec.largest_bucket_bytes, kMaxBucketBytes)) {
    return Explained(EINVAL, "a pool's largest bucket must be a power of two from 4 KiB to 64 MiB");
  }
  auto state = std::make_unique<State>(spec);
  if (!state->byteless) TRY(state->file.Open(spec));
  (MutexLock(state->mutex), state->AdoptFoundChunks());
  return std::unique_ptr<Pool>(new Pool(std::move(state)));
}

Result<Bucket> Pool::Allocate(uint32_t size) {
  if (state_->read_only) return Error{.code = EROFS, .context = "allocate a bucket"};
  if (size > state_->chunk_bytes) return Error{.code = EINVAL, .context = "allocate a bucket"};
  size = BucketSizeFor(size);
  const auto reserved = state_->TakeReserved(size);
  const Bucket bucket = reserved ? *reserved : TRY(state_->TakeUnreserved(size));
  state_->used_bytes += size;
  if (const auto backed = state_->Back(bucket.offset / state_->chunk_bytes); !backed) {
    Free(bucket);
    return backed.error();
  }
  if (state_->byteless) state_->byteless->NoteAllocation();
  return bucket;
}

void Pool::Free(Bucket bucket) {
  if (bucket.size == 0) return;
  state_->used_bytes -= bucket.size;
  {
    const MutexLock lock(state_->mutex);
    if (!state_->parts.Free(bucket)) return;
    state_->chunks.MakeIdle(bucket.offset / state_->chunk_bytes);
    if (state_->chunks.occupied() <= state_->limit_chunks) return;
  }
  state_->GiveBackExcess();
}

Bucket Pool::Shrink(Bucket bucket, uint32_t size) {
  if (size >= bucket.size) return bucket;
  const Bucket kept{bucket.offset, BucketSizeFor(size)};
  state_->used_bytes -= bucket.size - kept.size;
  const MutexLock lock(state_->mutex);
  state_->parts.FreeAround(bucket, kept);
  return kept;
}

bool Pool::Claim(Bucket bucket) {
  State& state = *state_;
  if (!IsBucketSize(bucket.size, state.chunk_bytes) || bucket.offset % bucket.size != 0 ||
      !state.Contains(bucket.offset, bucket.size)) {
    return false;
  }
  const uint64_t chunk = bucket.offset / state.chunk_bytes;
  {
    const MutexLock blocks_lock(state.blocks_mutex);
    const MutexLock lock(state.mutex);
    if (state.chunks[chunk].vacant) {
      state.chunks.Occupy(chunk);
      state.CutFromChunk(chunk, bucket);
    } else if (state.chunks.TakeIdle(chunk)) {
      state.CutFromChunk(chunk, bucket);
    } else if (!state.parts.TakeAt(bucket)) {
      return false;
    }
  }
  state.used_bytes += bucket.size;
  // For Mapped. If the device is full, the bucket is still there for Read.
  if (in_memory() && !state.read_only) std::ignore = state.Back(chunk);
  return true;
}

bool Pool::Survived(uint64_t offset, size_t size) const {
  const PoolFile& file = state_->file;
  if (file.fd() < 0 || offset > file.found_size() || size > file.found_size() - offset) return false;
  return !file.in_memory() || size == 0 || file.FoundDataIn({offset, offset + size});
}

Result<> Pool::Write(uint64_t offset, Bytes data) {
  // A write only reads it.
  const Extent extent{offset, const_cast<char*>(data.data()), data.size()};
  return WriteAll({&extent, 1});
}

Result<> Pool::Read(uint64_t offset, MutableBytes out) const {
  const Extent extent{offset, out.data(), out.size()};
  return ReadAll({&extent, 1});
}

Result<> Pool::WriteAll(std::span<const Extent> extents) {
  return state_->Transfer(IoRequest::Kind::kWrite, extents);
}

Result<> Pool::ReadAll(std::span<const Extent> extents) const {
  return state_->Transfer(IoRequest::Kind::kRead, extents);
}

const char* Pool::Mapped(uint64_t offset) const {
  if (!instant() || state_->file.mapping() == nullptr || offset >= state_->capacity_bytes) return nullptr;
  const MutexLock lock(state_->mutex);
  return state_->chunks[offset / state_->chunk_bytes].backed ? state_->file.mapping() + offset : nullptr;
}

Result<> Pool::Sync() {
  const EmulatedRequest paced(state_->emulated.get(), {.writes = true});
  return state_->read_only ? Result<>() : state_->file.Sync();
}

bool Pool::WarmToward(uint64_t bytes) {
  State& state = *state_;
  if (!instant() || state.read_only) return false;
  // The job may have files of its own on the device, so it keeps at least as much as the pool has.
  struct statvfs space{};
  if (fstatvfs(state.file.fd(), &space) != 0) return false;
  if (space.f_blocks > 0 && space.f_bavail * space.f_frsize <= reserved_bytes()) return false;
  // An allocation that finds no other chunk waits for this one.
  const MutexLock blocks_lock(state.blocks_mutex);
  MutexLock lock(state.mutex);
  if (state.chunks.warm_idle() * state.chunk_bytes >= bytes) return false;
  const std::optional<uint64_t> cold = state.chunks.TakeColdIdle();
  lock.unlock();
  const Result<uint64_t> chunk = cold ? Result<uint64_t>(*cold) : state.ReserveChunk();
  if (!chunk) return false;
  // One from before a restart may lack blocks.
  const bool backed = !cold || state.file.Reserve(state.RangeOf(*chunk));
  if (backed) state.file.MapAhead(state.RangeOf(*chunk));
  lock.lock();
  if (backed) state.chunks[*chunk].backed = state.chunks[*chunk].warm = true;
  state.chunks.MakeIdle(*chunk);
  return backed;
}

bool Pool::EnlargeSome() {
  State& state = *state_;
  const MutexLock holes_lock(state.holes_mutex);
  MutexLock lock(state.mutex);
  if (state.small_pages.empty()) return false;
  const uint64_t begin = state.small_pages.extract(state.small_pages.begin()).value();
  for (uint64_t at = begin; at < begin + kHugePageBytes; at += state.chunk_bytes) {
    const ChunkTable::Chunk& chunk = state.chunks[at / state.chunk_bytes];
    if (chunk.vacant || !chunk.backed) return true;
  }
  lock.unlock();
  const Result<> made = state.file.MakeHugePage(begin);
  if (made || made.code() == EAGAIN) return true;
  lock.lock();
  // Short of memory, the kernel would search as long for each of the rest.
  state.small_pages.clear();
  state.refuses_huge_pages = made.code() == EINVAL;
  return false;
}

void Pool::SetLimit(uint64_t bytes) {
  {
    const MutexLock lock(state_->mutex);
    state_->limit_chunks = std::min(bytes, state_->capacity_bytes) / state_->chunk_bytes;
  }
  state_->GiveBackExcess();
}

bool Pool::Intact() const { return state_->read_only || !holds_bytes() || state_->file.Intact(); }

Result<> Pool::PutBackSome() {
  State& state = *state_;
  const std::lock_guard moving_lock(state.moving_mutex);
  const MutexLock blocks_lock(state.blocks_mutex);
  const uint64_t chunk = state.file.moved_bytes() / state.chunk_bytes;
  const bool vacant = (MutexLock(state.mutex), state.chunks[chunk].vacant);
  return state.file.MoveOn(state.RangeOf(chunk), !vacant);
}

bool Pool::was_deleted() const { return state_->file.was_deleted(); }

Result<> Pool::Destroy() {
  if (state_->read_only) return Error{.code = EROFS, .context = "remove the pool"};
  return holds_bytes() ? state_->file.Remove() : Result<>();
}

bool Pool::in_memory() const { return state_->file.in_memory(); }

bool Pool::instant() const { return in_memory() && !state_->emulated; }

bool Pool::holds_bytes() const { return state_->byteless == nullptr; }

int Pool::fd() const { return state_->file.fd(); }

const EmulatedDevice* Pool::emulated() const { return state_->emulated.get(); }

uint64_t Pool::capacity_bytes() const { return state_->capacity_bytes; }

uint64_t Pool::used_bytes() const { return state_->used_bytes; }

uint64_t Pool::reserved_bytes() const {
  const MutexLock lock(state_->mutex);
  return state_->chunks.occupied() * state_->chunk_bytes;
}

}  // namespace tierfs::tiers
