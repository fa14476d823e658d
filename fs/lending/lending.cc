#include "fs/lending/lending.h"

#include <csignal>
#include <latch>
#include <list>

#include "base/env/thread.h"
#include "base/log.h"
#include "fs/core.h"
#include "fs/lending/lent_buckets.h"
#include "placement/cache/segment_edit.h"

namespace tierfs::fs {
namespace {

using metad::Range;

constexpr Duration kLookEvery = std::chrono::milliseconds(100);
constexpr Duration kLongestWriteLease = std::chrono::milliseconds(200);
constexpr Duration kLongestWaitForCopy = std::chrono::seconds(1);
constexpr uint64_t kLargestLeasedOffset = uint64_t{1} << 61;

const placement::Device& LentDevice(Core& core) { return core.engine.hierarchy[0].devices.front(); }
tiers::Pool& LentPool(Core& core) { return *LentDevice(core).pool; }

bool CanLend(Core& core) {
  const placement::Device& device = LentDevice(core);
  // A trace has a row for each call, and a lease keeps none.
  return device.pool->instant() && !device.set_aside && !device.pool->was_deleted() &&
         core.engine.hierarchy.far == nullptr && core.recorder == nullptr;
}

// The predictors must see the first read of what they have fetched.
bool IsReadableInPlace(placement::Hierarchy& hierarchy, const metad::Segment& segment) {
  const metad::Piece& live = segment.live;
  return live.tier == 0 && live.device == 0 && live.valid.count() == 1 && live.valid.Span().begin == 0 &&
         segment.forecast.unread_bytes == 0 && placement::Pieces(hierarchy).View(live, 0) != nullptr;
}

}  // namespace

struct Lending::Lease {
  const OpenFile* owner = nullptr;  // Null once it has ended.
  OpenFile as_opened;
  pid_t holder = 0;
  LeaseSlot slot;
  Range range;
  std::optional<LentBuckets> buckets;  // If it is for writing.
  Instant since = Clock::Now();
  Duration doubted_after = 2 * kLongestWriteLease;  // A holder that has run exec returns nothing.
  Timestamp granted_at = Timestamp::Now();
};

struct Lending::File {
  metad::LayoutPtr layout;
  std::list<Lease> leases;
  std::atomic<unsigned> writing = 0;  // Leases that have not ended. It may be read without the lock.
};

Lender* CoreFileSystem::lender() { return &core_.lending; }

Lending::Lending(Core& core) : core_(core) {
  core.engine.hierarchy.on_pool_move = [this] {
    for (const FilePtr& file : AllFiles()) RecallIf(file, [](const Lease&) { return true; });
  };
}

Lending::~Lending() {
  core_.engine.hierarchy.on_pool_move = nullptr;
  thread_ = {};
  for (const auto& [inode, file] : files_)
    (LayoutLock(file->layout->mutex), file->layout->on_change = nullptr);
}

void Lending::CountIn(meter::Meter* meter) {
  const MutexLock lock(mutex_);
  meter_ = meter;
}

Result<> Lending::Start() {
  const MutexLock lock(mutex_);
  if (board_) return {};
  std::unique_ptr<LeaseBoard> board = TRY(LeaseBoard::Make());
  const auto started = std::make_shared<std::latch>(1);
  thread_ = std::jthread([this, started, beating = board.get()](const std::stop_token& stop) {
    beating->StartPulse();
    started->count_down();
    Run(stop);
    beating->StopPulse();
  });
  started->wait();
  board_ = std::move(board);
  return {};
}

Result<lease_mount> Lending::Offer() {
  if (!CanLend(core_)) return Error{EOPNOTSUPP};
  TRY(Start());
  const MutexLock lock(mutex_);
  const tiers::Pool& pool = LentPool(core_);
  struct stat pool_attr{};
  struct stat board_attr{};
  if (fstat(pool.fd(), &pool_attr) != 0 || fstat(board_->fd(), &board_attr) != 0)
    return Errno("stat the pool");
  return lease_mount{.id = board_->id(),
                     .pool_bytes = pool.capacity_bytes(),
                     .pool_inode = pool_attr.st_ino,
                     .board_inode = board_attr.st_ino,
                     .daemon = getpid(),
                     .board_fd = board_->fd(),
                     .pool_fd = pool.fd(),
                     .segment_bytes = core_.engine.hierarchy.segment_bytes()};
}

void Lending::Run(const std::stop_token& stop) {
  for (MutexLock lock(mutex_); !stop.stop_requested(); lock.lock()) {
    added_.wait(lock, stop, [this]() REQUIRES(mutex_) { return !files_.empty(); });
    added_.wait_for(lock, stop, kLookEvery, [] { return false; });
    lock.unlock();
    for (const FilePtr& file : AllFiles()) {
      // An fsync can hold that for long, and it has collected the writes itself.
      LayoutLock layout_lock(file->layout->mutex, std::defer_lock);
      for (int tries = 0; tries < 10 && !layout_lock.try_lock(); ++tries)
        SleepFor(std::chrono::milliseconds(1));
      if (!layout_lock) continue;
      for (Lease& lease : file->leases) {
        if (lease.owner != nullptr && !lease.buckets) CountReads(*file, lease);
        if (kill(lease.holder, 0) != 0 && errno == ESRCH) lease.holder = 0;
        if (lease.owner == nullptr && Clock::Now() - lease.since >= lease.doubted_after) {
          lease.doubted_after *= 2;
          if (LeaseBoard::IsUnmappedBy(lease.holder)) lease.holder = 0;
        }
      }
      EndIf(*file, [](const Lease& lease) {
        return lease.buckets && Clock::Now() - lease.since >= kLongestWriteLease;
      });
    }
  }
}

std::vector<Lending::FilePtr> Lending::AllFiles() {
  const MutexLock lock(mutex_);
  std::vector<FilePtr> all;
  all.reserve(files_.size());
  for (const auto& [inode, file] : files_) all.push_back(file);
  return all;
}

Lending::FilePtr Lending::Find(InodeId inode) {
  if (file_count_ == 0) return nullptr;
  const MutexLock lock(mutex_);
  const auto found = files_.find(inode);
  return found == files_.end() ? nullptr : found->second;
}

Lending::FilePtr Lending::FindOrAdd(const metad::LayoutPtr& layout) {
  const MutexLock lock(mutex_);
  FilePtr& file = files_[layout->id];
  if (file) return file;
  file = std::make_shared<File>(layout);
  layout->on_change = [leases = &file->leases,
                       bytes = core_.engine.hierarchy.segment_bytes()](uint64_t index) {
    for (const Lease& lease : *leases) {
      if (lease.owner != nullptr && !lease.buckets &&
          lease.range.Contains({index * bytes, (index * bytes) + 1}))
        lease.slot.Hide(index - (lease.range.begin / bytes));
    }
  };
  if (file_count_++ == 0) added_.notify_one();
  return file;
}

void Lending::RecallIf(const FilePtr& file, const Filter& chosen) {
  if (!file) return;
  const LayoutLock lock(file->layout->mutex);
  EndIf(*file, chosen);
}

void Lending::Recall(InodeId inode) {
  RecallIf(Find(inode), [](const Lease&) { return true; });
}

void Lending::Recall(const OpenFile& file) {
  RecallIf(Find(file.inode), [&](const Lease& lease) { return lease.owner == &file; });
}

void Lending::Collect(InodeId inode, Range range) {
  if (const FilePtr file = Find(inode); file && file->writing > 0)
    RecallIf(file, [&](const Lease& lease) { return lease.buckets && !lease.range.Within(range).empty(); });
}

void Lending::CollectAll() {
  for (const FilePtr& file : AllFiles()) {
    Collect(file->layout->id);
    const LayoutLock lock(file->layout->mutex, std::try_to_lock);
    if (!lock) continue;
    for (const Lease& lease : file->leases) {
      if (lease.owner != nullptr && !lease.buckets) CountReads(*file, lease);
    }
  }
}

void Lending::EndIf(File& file, const Filter& chosen) {
  if (file.leases.empty()) return;
  for (auto lease = file.leases.begin(); lease != file.leases.end();) {
    const bool returned = lease->holder == 0 || lease->slot.returned();
    if (returned && lease->buckets) lease->buckets->NoteReturned();
    if (lease->owner != nullptr && (returned || chosen(*lease))) {
      if (lease->buckets) {
        Absorb(file, *lease);
      } else {
        std::ignore = lease->slot.Close();
        CountReads(file, *lease);
      }
      lease->owner = nullptr;
    }
    if (!returned) {
      ++lease;
      continue;
    }
    if (lease->buckets) lent_buckets_ -= lease->buckets->count();
    (MutexLock(mutex_), board_->GiveBack(lease->slot));
    lease = file.leases.erase(lease);
  }
  if (!file.leases.empty()) return;
  file.layout->on_change = nullptr;
  const MutexLock lock(mutex_);
  file_count_ -= files_.erase(file.layout->id);
}

void Lending::Absorb(File& file, Lease& lease) {
  Layout& layout = *file.layout;
  const LeaseSlot::Written written = lease.slot.Close(lease.range.size(), lease.granted_at);
  const Instant give_up_at = Clock::Now() + kLongestWaitForCopy;
  const uint64_t old_size = layout.size;
  const uint64_t new_bytes = lease.buckets->Absorb(layout, written.bytes, [&] {
    while (written.copying && lease.holder != 0 && !lease.slot.returned() && Clock::Now() < give_up_at)
      SleepFor(std::chrono::milliseconds(1));
  });
  if (written.bytes > 0) {
    const Range range{lease.range.begin, lease.range.begin + written.bytes};
    const Duration took =
        std::min<Duration>(Clock::Now() - lease.since, written.calls * metad::WritePattern::kLongestPause);
    LogIfFailed(core_.NoteWritten(lease.as_opened, {.offset = range.begin,
                                                    .old_size = old_size,
                                                    .new_bytes = new_bytes,
                                                    .began = Clock::Now() - took,
                                                    .at = written.at}));
    if (lease.as_opened.subject.backed) core_.prefetching.NoteWrite(layout.id, range);
    core_.NoteGrowth(lease.as_opened, written.bytes);
    Count(layout.id, true, range);
  }
  --file.writing;
}

void Lending::CountReads(File& file, const Lease& lease) {
  placement::Engine& engine = core_.engine;
  const uint64_t segment_bytes = engine.hierarchy.segment_bytes();
  OpenFile reader = lease.as_opened;
  // There is nothing to fetch for it. With the size known, this takes no lock.
  reader.subject.predicts = false;
  reader.subject.bytes = lease.range.end + segment_bytes;
  for (size_t position = 0; position * segment_bytes < lease.range.size(); ++position) {
    const auto [bytes, last] = lease.slot.TakeReads(position, segment_bytes);
    if (bytes == 0) continue;
    const uint64_t base = lease.range.begin + (position * segment_bytes);
    const uint64_t index = base / segment_bytes;
    engine.hierarchy[0].read_bytes += bytes;
    engine.traffic.hit_bytes += bytes;
    Count(reader.inode, false, {base + last.begin, base + last.begin + bytes});
    core_.prefetching.NoteRead(reader, last.Shifted(base));
    if (!file.layout->segments.contains(index)) continue;
    placement::SegmentEdit segment(engine.hierarchy, *file.layout, index);
    segment.KeepVersion();
    segment.Touch(last);
  }
}

void Lending::Count(InodeId inode, bool writes, Range range) {
  (writes ? written_bytes : read_bytes) += range.size();
  core_.engine.activity.Note(range.size());
  const meter::Demand demand{writes ? meter::Cause::kWrite : meter::Cause::kRead, inode, range.begin};
  const Instant now = Clock::Now();
  const MutexLock lock(mutex_);
  if (meter_ == nullptr) return;
  meter_->Begin(demand.cause, now);
  meter_->End(demand, demand.cause, range.size(), now);
}

Result<lease_grant> Lending::Lend(OpenFile& open_file, const lease_request& request) {
  const bool writes = request.writes != 0;
  if ((MutexLock(mutex_), !board_ || request.mount != board_->id())) return Error{ESTALE};
  if (request.pid <= 0 || request.size == 0 || request.offset > kLargestLeasedOffset) return Error{EINVAL};
  if (writes && !open_file.writes) return Error{EBADF};
  if (open_file.file_policy.writes_through()) return Error{EAGAIN};
  const Range wanted{request.offset, request.offset + std::min(request.size, kLargestLeasedOffset)};
  core_.engine.packer.KeepUp();

  const LayoutLock lock(open_file.layout->mutex);
  if (const FilePtr known = Find(open_file.inode)) {
    EndIf(*known, [&](const Lease& other) {
      return other.buckets.has_value() != writes ||
             (writes && other.range.Contains({wanted.begin, wanted.begin + 1}));
    });
  }
  const std::optional<LeaseSlot> slot = (MutexLock(mutex_), board_->Take());
  if (!slot) return Error{EAGAIN};
  const FilePtr file = FindOrAdd(open_file.layout);
  Lease& lease = file->leases.emplace_back();
  lease.slot = *slot;
  // Only now that it is listed is it sure to be recalled if the pool moves.
  Result<lease_grant> grant = Error{EAGAIN};
  if (CanLend(core_))
    grant = writes ? LendBuckets(*file, lease, wanted) : LendTable(*file, lease, wanted.begin);
  if (!grant) {
    EndIf(*file, [](const Lease&) { return false; });
    return grant;
  }
  if (!writes) std::atomic_ref(open_file.subject.audited) = true;
  lease.owner = &open_file;
  lease.as_opened = open_file;
  lease.holder = request.pid;
  lease.slot.Open();
  grant->offset = lease.range.begin;
  grant->size = lease.range.size();
  grant->slot = slot->number();
  grant->token = slot->token();
  grant->opened_here = tgkill(request.pid, static_cast<pid_t>(open_file.traced.thread), 0) == 0 ? 1 : 0;
  return grant;
}

Result<lease_grant> Lending::LendBuckets(File& file, Lease& lease, Range wanted) {
  placement::Engine& engine = core_.engine;
  if (engine.allocator.pressure() == placement::Pressure::kFull || !engine.store.CheckRoom())
    return Error{EAGAIN};
  const uint64_t segment_bytes = engine.hierarchy.segment_bytes();
  const uint64_t allowed = LentDevice(core_).limit_bytes / segment_bytes / 4;
  // Later writers get smaller leases, and not none.
  const uint64_t left = allowed - std::min<uint64_t>(allowed, lent_buckets_);
  const uint64_t count = std::min<uint64_t>((left + 3) / 4, LEASE_MOST_BUCKETS);
  wanted.end = std::min(wanted.end, RoundDown(wanted.begin, segment_bytes) + (count * segment_bytes));
  for (const Lease& other : file.leases) {
    if (other.owner != nullptr && other.range.begin > wanted.begin)
      wanted.end = std::min(wanted.end, other.range.begin);
  }
  const LentBuckets& buckets = lease.buckets.emplace(engine, *file.layout, wanted);
  lent_buckets_ += buckets.count();
  lease.range = buckets.range();
  if (lease.range.empty()) return Error{EAGAIN};
  {
    Txn txn(engine.names);
    Inode* inode = TRY(txn.Get(file.layout->id));
    inode->lent = inode->grown = true;
  }
  ++file.writing;
  engine.activity.NoteAhead(lease.range.size());
  lease_grant grant{};
  for (size_t position = 0; position < buckets.count(); ++position)
    grant.buckets[position] = buckets.PoolOffset(position);
  return grant;
}

Result<lease_grant> Lending::LendTable(File& file, Lease& lease, uint64_t offset) {
  placement::Hierarchy& hierarchy = core_.engine.hierarchy;
  const Layout& layout = *file.layout;
  const uint64_t segment_bytes = hierarchy.segment_bytes();
  const uint64_t most_bytes = LEASE_MOST_SEGMENTS * segment_bytes;
  const auto first_read = layout.segments.find(offset / segment_bytes);
  if (first_read == layout.segments.end() || !IsReadableInPlace(hierarchy, first_read->second) ||
      !layout.lost.empty())
    return Error{EAGAIN};
  const uint64_t begin = RoundDown(offset, most_bytes);
  lease.range = {begin, std::min(layout.size, begin + most_bytes)};
  for (size_t position = 0; position * segment_bytes < lease.range.size(); ++position) {
    std::ignore = lease.slot.TakeReads(position, segment_bytes);
    const auto held = layout.segments.find((begin / segment_bytes) + position);
    if (held != layout.segments.end() && IsReadableInPlace(hierarchy, held->second)) {
      lease.slot.Show(position, held->second.live.bucket.offset, held->second.live.valid.bytes());
    } else {
      lease.slot.Hide(position);
    }
  }
  return lease_grant{};
}

}  // namespace tierfs::fs
