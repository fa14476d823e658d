#include "prefetch/announcer.h"

#include "placement/cache/segment_edit.h"
#include "prefetch/budget.h"

namespace tierfs::prefetch {
namespace {

// A plan lets its segments go itself. This only ends the wait of those that a crash leaves behind.
constexpr Duration kAnnouncedFor = std::chrono::minutes(10);
constexpr int kMostLoads = 4;

}  // namespace

Announcer::Announcer(placement::Hierarchy& hierarchy, metad::Layouts& layouts,
                     const tiers::SpeedModel& backing, placement::Loader& loader, FindLayout find_layout)
    : hierarchy_(hierarchy),
      layouts_(layouts),
      backing_(backing),
      find_layout_(std::move(find_layout)),
      loader_(loader),
      plans_(hierarchy.segment_bytes()),
      crew_(mutex_, kMostFetches, [this]() REQUIRES(mutex_) { Step(); }) {}

Result<> Announcer::Add(ReadPlans::PlanId plan, FileId file, std::span<const Range> ranges) {
  const MutexLock lock(mutex_);
  Result<> added = plans_.Add(plan, file, ranges, Clock::Now());
  CallForHelp();
  return added;
}

void Announcer::Withdraw(ReadPlans::PlanId plan) {
  const MutexLock lock(mutex_);
  plans_.Withdraw(plan);
  CallForHelp();
}

bool Announcer::NoteRead(FileId file, Range range) {
  if (!has_plans_.load(std::memory_order_relaxed)) return false;
  const MutexLock lock(mutex_);
  const bool foretold = plans_.NoteRead(file, range, Clock::Now());
  if (foretold) CallForHelp();
  return foretold;
}

bool Announcer::Expects(FileId file) {
  if (!has_plans_.load(std::memory_order_relaxed)) return false;
  const MutexLock lock(mutex_);
  return plans_.Expects(file);
}

// Zero while enough is in flight.
uint64_t Announcer::WindowBytes() const {
  const Conditions conditions = ConditionsIn(hierarchy_, backing_.speed());
  const uint64_t most = MostBytesInFlight(conditions.segment_bytes, conditions.backing, /*yielding=*/false);
  return flying_bytes_ < most ? conditions.far_bytes : 0;
}

void Announcer::CallForHelp() {
  has_plans_ = !plans_.empty();
  crew_.CallIf([this]() REQUIRES(mutex_) { return plans_.has_unneeded() || plans_.CanStart(WindowBytes()); });
}

void Announcer::Step() {
  const Instant again = plans_.Age(Clock::Now());
  const std::vector<ReadPlans::SegmentKey> unneeded = plans_.TakeUnneeded();
  const std::optional<ReadPlans::Fetch> fetch = plans_.Start(WindowBytes());
  const uint64_t bytes = fetch ? fetch->range.size() : 0;
  flying_bytes_ += bytes;
  CallForHelp();
  if (!fetch && unneeded.empty()) {
    crew_.Rest(again);
    return;
  }
  mutex_.unlock();
  for (const ReadPlans::SegmentKey& segment : unneeded) Release(segment);
  const std::optional<uint64_t> room_bytes = fetch ? Load(*fetch) : std::nullopt;
  mutex_.lock();
  flying_bytes_ -= bytes;
  if (fetch) plans_.Finish(*fetch, room_bytes, Clock::Now());
}

std::optional<uint64_t> Announcer::Load(const ReadPlans::Fetch& fetch) {
  const Result<metad::LayoutPtr> found = find_layout_(fetch.file);
  if (!found) return fetch.range.size();
  metad::Layout& layout = **found;
  const placement::Loader::Hold hold(*found);
  // The kernel asks for whole pages.
  const Range range{RoundDown(fetch.range.begin, kPageBytes), RoundUp(fetch.range.end, kPageBytes)};
  const placement::Loader::Order order{.range = range,
                                       .forecaster = kForecaster,
                                       .expected_within = kAnnouncedFor,
                                       .spares_since = placement::WallMoment() + Seconds(kAnnouncedFor)};
  // It may leave before it is shielded, or find no place beside what other fetches bring to the segment, so
  // it is there only once a load finds nothing to fetch.
  for (int loads = 1;; ++loads) {
    const Result<placement::Loader::Loaded> loaded = loader_.Load(layout, order);
    if (!loaded || (loads > 1 && loaded->fetched_bytes == 0 && !loaded->out_of_room)) break;
    if (loaded->out_of_room || loads == kMostLoads) return std::nullopt;
    // What was there already must stay too.
    loader_.Shield(layout, kAnnouncedFor, range);
  }
  const metad::LayoutLock lock(layout.mutex);
  const auto held = layout.segments.find(range.begin / hierarchy_.segment_bytes());
  return held != layout.segments.end() ? held->second.live.space_bytes() : range.size();
}

void Announcer::Release(const ReadPlans::SegmentKey& key) {
  const auto [file, index] = key;
  const Result<metad::LayoutPtr> found = layouts_.Find(file);
  if (!found || !*found) return;
  metad::Layout& layout = **found;
  const Conditions conditions = ConditionsIn(hierarchy_, backing_.speed());
  const metad::LayoutLock lock(layout.mutex);
  const auto held = layout.segments.find(index);
  // Another step may have been started in it since, and been fetched.
  if (held == layout.segments.end()) return;
  if ((MutexLock(mutex_), plans_.Needs(key))) return;
  const metad::Segment& segment = held->second;
  // Parts of a segment are a poor cache of a file that is larger than the tiers: their bucket is mostly
  // empty, and each further part that is fetched copies them all.
  const bool scrap = layout.size > conditions.room_bytes && segment.dirty.empty() && !segment.pinned &&
                     segment.live.valid.bytes() < conditions.segment_bytes;
  if (scrap) {
    placement::SegmentEdit(hierarchy_, layout, index).Discard();
  } else if (segment.forecast.unread_bytes > 0) {
    // If it were only given up on, it would still count against the room for what is fetched ahead.
    placement::SegmentEdit edit(hierarchy_, layout, index);
    edit.KeepVersion();
    edit->forecast = {};
  }
  hierarchy_.Save(layout);
}

}  // namespace tierfs::prefetch
