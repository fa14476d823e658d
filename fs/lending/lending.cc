#include "fs/lending/lending.h"

#include <csignal>
#include <latch>
#include <list>

#include "base/env/thread.h"
#include "base/log.h"
#include "fs/client/open_file.h"
#include "fs/lending/lent_buckets.h"
#include "placement/cache/segment_edit.h"

namespace tierfs::fs {
namespace {

using metad::Range;

constexpr Duration kLookEvery = std::chrono::milliseconds(100);
constexpr Duration kLongestWriteLease = std::chrono::milliseconds(200);
constexpr Duration kLongestWaitForCopy = std::chrono::seconds(1);
constexpr uint64_t kLargestLeasedOffset = uint64_t{1} << 61;

// Locks a layout of the file, unless that is the file's own mutex.
LayoutLock LockLayout(Lendable& file, Layout& layout) {
  return &layout.mutex == &file.mutex() ? LayoutLock() : LayoutLock(layout.mutex);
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
  std::optional<LentBuckets> buckets;   // If it is for writing.
  std::vector<metad::LayoutPtr> shown;  // Otherwise, for each of its segments.
  Instant since = Clock::Now();
  Duration doubted_after = 2 * kLongestWriteLease;  // A holder that has run exec returns nothing.
  Timestamp granted_at = Timestamp::Now();
};

struct Lending::File {
  InodeId inode = 0;
  std::shared_ptr<Lendable> lendable;
  std::list<Lease> leases;
  std::atomic<unsigned> writing = 0;  // Leases that have not ended. It may be read without the lock.
};

Lending::Lending(placement::Hierarchy& hierarchy, placement::Allocator& allocator, placement::Buffer& buffer,
                 placement::Packer& packer, placement::Activity& activity, bool traced,
                 MakeLendable make_lendable)
    : hierarchy_(hierarchy),
      allocator_(allocator),
      buffer_(buffer),
      packer_(packer),
      activity_(activity),
      traced_(traced),
      make_lendable_(std::move(make_lendable)),
      tables_(std::make_shared<LeaseTables>(hierarchy.segment_bytes())) {
  hierarchy.on_pool_move = [this] {
    for (const FilePtr& file : AllFiles()) RecallIf(file, [](const Lease&) { return true; });
  };
}

Lending::~Lending() {
  hierarchy_.on_pool_move = nullptr;
  thread_ = {};
  for (const FilePtr& file : files_) {
    for (const Lease& lease : file->leases) tables_->Close(file->inode, lease.slot);
  }
}

bool Lending::CanLend() const {
  return device().pool->instant() && !device().set_aside && !device().pool->was_deleted() && !traced_;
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
  if (!CanLend()) return Error{EOPNOTSUPP};
  TRY(Start());
  const MutexLock lock(mutex_);
  const tiers::Pool& pool = *device().pool;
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
                     .segment_bytes = hierarchy_.segment_bytes()};
}

void Lending::Run(const std::stop_token& stop) {
  for (MutexLock lock(mutex_); !stop.stop_requested(); lock.lock()) {
    added_.wait(lock, stop, [this]() REQUIRES(mutex_) { return !files_.empty(); });
    added_.wait_for(lock, stop, kLookEvery, [] { return false; });
    lock.unlock();
    for (const FilePtr& file : AllFiles()) {
      // An fsync can hold that for long, and it has collected the writes itself.
      LayoutLock layout_lock(file->lendable->mutex(), std::defer_lock);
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
      EndIf(file, [](const Lease& lease) {
        return lease.buckets && Clock::Now() - lease.since >= kLongestWriteLease;
      });
    }
  }
}

std::vector<Lending::FilePtr> Lending::AllFiles() {
  const MutexLock lock(mutex_);
  return {files_.begin(), files_.end()};
}

Lending::FilePtr Lending::Find(InodeId inode) {
  if (file_count_ == 0) return nullptr;
  const MutexLock lock(mutex_);
  const auto found = latest_.find(inode);
  return found == latest_.end() ? nullptr : found->second;
}

Lending::FilePtr Lending::FindOrAdd(InodeId inode, const std::shared_ptr<Lendable>& lendable) {
  const MutexLock lock(mutex_);
  FilePtr& file = latest_[inode];
  if (file && &file->lendable->mutex() == &lendable->mutex()) return file;
  file = std::make_shared<File>(inode, lendable);
  files_.insert(file);
  if (file_count_++ == 0) added_.notify_one();
  return file;
}

void Lending::RecallIf(const FilePtr& file, const Filter& chosen) {
  if (!file) return;
  const LayoutLock lock(file->lendable->mutex());
  EndIf(file, chosen);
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
    Collect(file->inode);
    const LayoutLock lock(file->lendable->mutex(), std::try_to_lock);
    if (!lock) continue;
    for (const Lease& lease : file->leases) {
      if (lease.owner != nullptr && !lease.buckets) CountReads(*file, lease);
    }
  }
}

void Lending::EndIf(const FilePtr& listed, const Filter& chosen) {
  File& file = *listed;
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
    tables_->Close(file.inode, lease->slot);
    (MutexLock(mutex_), board_->GiveBack(lease->slot));
    lease = file.leases.erase(lease);
  }
  if (!file.leases.empty()) return;
  const MutexLock lock(mutex_);
  file_count_ -= files_.erase(listed);
  if (const auto latest = latest_.find(file.inode); latest != latest_.end() && latest->second == listed)
    latest_.erase(latest);
}

void Lending::Absorb(File& file, Lease& lease) {
  const LeaseSlot::Written written = lease.slot.Close(lease.range.size(), lease.granted_at);
  const Instant give_up_at = Clock::Now() + kLongestWaitForCopy;
  Lendable::Written news{.range = {lease.range.begin, lease.range.begin + written.bytes},
                         .lent_at = lease.since,
                         .took = std::min<Duration>(Clock::Now() - lease.since,
                                                    written.calls * metad::WritePattern::kLongestPause),
                         .at = written.at};
  {
    const metad::LayoutPtr target = file.lendable->Target();
    const LayoutLock lock = LockLayout(*file.lendable, *target);
    news.old_size = target->size;
    news.new_bytes = lease.buckets->Absorb(*target, written.bytes, [&] {
      while (written.copying && lease.holder != 0 && !lease.slot.returned() && Clock::Now() < give_up_at)
        SleepFor(std::chrono::milliseconds(1));
    });
  }
  if (written.bytes > 0) {
    file.lendable->NoteWritten(lease.as_opened, news);
    tables_->Hide(file.inode, news.range);
    Count(file.inode, true, news.range);
  }
  --file.writing;
}

void Lending::CountReads(File& file, const Lease& lease) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  for (size_t position = 0; position < lease.shown.size(); ++position) {
    const auto [bytes, last] = lease.slot.TakeReads(position, segment_bytes);
    if (bytes == 0 || !lease.shown[position]) continue;
    const uint64_t base = lease.range.begin + (position * segment_bytes);
    const uint64_t index = base / segment_bytes;
    hierarchy_[0].read_bytes += bytes;
    hierarchy_.traffic.hit_bytes += bytes;
    Count(file.inode, false, {base + last.begin, base + last.begin + bytes});
    file.lendable->NoteRead(lease.as_opened, last.Shifted(base), lease.range.end + segment_bytes);
    Layout& layout = *lease.shown[position];
    const LayoutLock lock = LockLayout(*file.lendable, layout);
    if (!layout.segments.contains(index)) continue;
    placement::SegmentEdit segment(hierarchy_, layout, index);
    segment.KeepVersion();
    segment.Touch(last);
  }
}

void Lending::Count(InodeId inode, bool writes, Range range) {
  (writes ? written_bytes : read_bytes) += range.size();
  activity_.Note(range.size());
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
  packer_.KeepUp();

  const std::shared_ptr<Lendable> lendable = make_lendable_(open_file);
  const LayoutLock lock(lendable->mutex());
  if (const FilePtr known = Find(open_file.inode); known && &known->lendable->mutex() == lock.mutex()) {
    EndIf(known, [&](const Lease& other) {
      return other.buckets.has_value() != writes ||
             (writes && other.range.Contains({wanted.begin, wanted.begin + 1}));
    });
  }
  const std::optional<LeaseSlot> slot = (MutexLock(mutex_), board_->Take());
  if (!slot) return Error{EAGAIN};
  const FilePtr file = FindOrAdd(open_file.inode, lendable);
  Lease& lease = file->leases.emplace_back();
  lease.slot = *slot;
  // Only now that it is listed is it sure to be recalled if the pool moves.
  Result<lease_grant> grant = Error{EAGAIN};
  if (CanLend()) grant = writes ? LendBuckets(*file, lease, wanted) : LendTable(*file, lease, wanted.begin);
  if (!grant) {
    EndIf(file, [](const Lease&) { return false; });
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
  if (allocator_.pressure() == placement::Pressure::kFull || !hierarchy_.store().CheckRoom())
    return Error{EAGAIN};
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const uint64_t allowed = device().limit_bytes / segment_bytes / 4;
  // Later writers get smaller leases, and not none.
  const uint64_t left = allowed - std::min<uint64_t>(allowed, lent_buckets_);
  const uint64_t count = std::min<uint64_t>((left + 3) / 4, LEASE_MOST_BUCKETS);
  wanted.end = std::min(wanted.end, RoundDown(wanted.begin, segment_bytes) + (count * segment_bytes));
  for (const Lease& other : file.leases) {
    if (other.owner != nullptr && other.range.begin > wanted.begin)
      wanted.end = std::min(wanted.end, other.range.begin);
  }
  {
    const metad::LayoutPtr target = file.lendable->Target();
    const LayoutLock lock = LockLayout(*file.lendable, *target);
    lease.buckets.emplace(hierarchy_, allocator_, buffer_, *target, wanted);
  }
  const LentBuckets& buckets = *lease.buckets;
  lent_buckets_ += buckets.count();
  lease.range = buckets.range();
  if (lease.range.empty()) return Error{EAGAIN};
  TRY(file.lendable->NoteLentForWriting());
  ++file.writing;
  activity_.NoteAhead(lease.range.size());
  lease_grant grant{};
  for (size_t position = 0; position < buckets.count(); ++position)
    grant.buckets[position] = buckets.PoolOffset(position);
  return grant;
}

bool Lending::Show(File& file, Lease& lease, uint64_t index) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const size_t position = index - (lease.range.begin / segment_bytes);
  const auto [layout, bytes] = file.lendable->SourceOf(index);
  if (!layout) return false;
  const LayoutLock lock = LockLayout(*file.lendable, *layout);
  const auto held = layout->segments.find(index);
  if (held == layout->segments.end() || !IsReadableInPlace(hierarchy_, held->second)) return false;
  if (!layout->on_change) {
    layout->on_change = [tables = tables_, inode = file.inode, segment_bytes](uint64_t changed) {
      tables->Hide(inode, Range{0, segment_bytes}.Shifted(changed * segment_bytes));
    };
  }
  lease.shown[position] = layout;
  const metad::Piece& live = held->second.live;
  tables_->Show(file.inode, lease.slot, position, live.bucket.offset, std::min(bytes, live.valid.bytes()));
  return true;
}

Result<lease_grant> Lending::LendTable(File& file, Lease& lease, uint64_t offset) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const uint64_t most_bytes = LEASE_MOST_SEGMENTS * segment_bytes;
  const uint64_t begin = RoundDown(offset, most_bytes);
  tables_->Open(file.inode, lease.slot, begin);
  lease.range = {begin, std::min(TRY(file.lendable->PrepareToShow(offset)), begin + most_bytes)};
  if (offset >= RoundUp(lease.range.end, segment_bytes)) return Error{EAGAIN};
  lease.shown.resize(RoundUp(lease.range.size(), segment_bytes) / segment_bytes);
  if (!Show(file, lease, offset / segment_bytes)) return Error{EAGAIN};
  for (size_t position = 0; position < lease.shown.size(); ++position) {
    std::ignore = lease.slot.TakeReads(position, segment_bytes);
    lease.slot.Hide(position);
    Show(file, lease, (begin / segment_bytes) + position);
  }
  return lease_grant{};
}

}  // namespace tierfs::fs
