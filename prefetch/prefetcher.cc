#include "prefetch/prefetcher.h"

#include "base/log.h"

namespace tierfs::prefetch {
namespace {

using namespace std::chrono_literals;

constexpr size_t kQueuedEvents = 16384;
constexpr size_t kEventsPerRound = 1024;
constexpr uint64_t kStoredBytes = 32 * kMiB;
constexpr unsigned kMostBarrenReads = 32;

constexpr Duration kNap = 20ms;
constexpr Duration kSleepAfter = 500ms;
constexpr Duration kStoreEvery = 2s;

}  // namespace

Prefetcher::Prefetcher(const placement::Settings& settings, placement::Hierarchy& hierarchy,
                       metad::Layouts& layouts, const tiers::SpeedModel& backing, placement::Loader& loader,
                       Files& files)
    : settings_(settings),
      store_(hierarchy.store()),
      hierarchy_(hierarchy),
      layouts_(layouts),
      backing_(backing),
      loader_(loader),
      files_(files),
      events_(kQueuedEvents),
      conditions_(ConditionsIn(hierarchy_, backing_.speed())),
      histories_(store_, conditions_.segment_bytes, kStoredBytes),
      budget_(conditions_.segment_bytes),
      auditor_(*this, conditions_, {}),
      fetchers_(hierarchy_, layouts_, backing_, loader_, files,
                [this](Listing listing) {
                  const MutexLock lock(mutex_);
                  listings_.push_back(std::move(listing));
                  state_ = State::kAwake;
                  woken_.NotifyOne();
                }),
      thread_([this] { Run(); }) {}

Prefetcher::~Prefetcher() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    woken_.NotifyOne();
  }
  thread_.Join();
  const MutexLock lock(audit_mutex_);
  for (Event event; events_.Pop(event);) {
    event.predicts = false;
    auditor_.Handle(event);
  }
  PassOnHistories(/*unfinished_too=*/true);
}

void Prefetcher::Note(Event event) {
  event.now = placement::WallMoment();
  if (event.kind == Event::Kind::kOpen && event.cold) ChillOf(event.file) = kHitsToWarm;
  if (event.kind == Event::Kind::kRead) event.cold = ChillOf(event.file).load(std::memory_order_relaxed) > 0;
  events_.Push(event);
  const bool urgent =
      event.cold && event.predicts &&
      (event.kind == Event::Kind::kOpen || barren_reads_.load(std::memory_order_relaxed) < kMostBarrenReads);
  const State state = state_;
  if (state == State::kAsleep || (state == State::kNapping && (urgent || events_.size() > kQueuedEvents / 4)))
    Wake();
}

void Prefetcher::NoteOutcome(FileId file, bool plain_hit) {
  std::atomic<uint8_t>& chill = ChillOf(file);
  const uint8_t before = chill.load(std::memory_order_relaxed);
  if (plain_hit && before == 0) return;
  chill.store(plain_hit ? before - 1 : kHitsToWarm, std::memory_order_relaxed);
  if (before == 0) Wake();
}

Heatmap Prefetcher::HeatmapOf(FileId file) {
  const MutexLock lock(audit_mutex_);
  for (size_t round = 0; round < kQueuedEvents / kEventsPerRound && events_.size() > 0; ++round) Audit();
  return auditor_.HeatmapOf(file);
}

void Prefetcher::Wake() {
  if (state_.exchange(State::kAwake) == State::kAwake) return;
  // Once we have had the lock, the auditor is either waiting or yet to look at the state.
  mutex_.lock();
  mutex_.unlock();
  woken_.NotifyOne();
}

void Prefetcher::Run() {
  Instant busy;
  Instant scored;
  Instant stored = Clock::Now();
  for (bool idle = true; Rest(idle ? State::kAsleep : State::kNapping);) {
    const MutexLock lock(audit_mutex_);
    const Instant now = Clock::Now();
    if (Audit() || idle) busy = now;
    idle = now - busy > kSleepAfter;
    if (idle || now - scored > settings_.organize_every) {
      auditor_.PassOnScores();
      scored = now;
    }
    if (idle || now - stored > kStoreEvery) {
      PassOnHistories(/*unfinished_too=*/false);
      stored = now;
    }
  }
}

bool Prefetcher::Rest(State state) {
  MutexLock lock(mutex_);
  state_ = state;
  const auto woken = [this]() REQUIRES(mutex_) { return stopping_ || state_ == State::kAwake; };
  if (events_.size() == 0 && listings_.empty()) {
    if (state == State::kAsleep) {
      woken_.Wait(lock, woken);
    } else {
      woken_.WaitFor(lock, kNap, woken);
    }
  }
  state_ = State::kAwake;
  return !stopping_;
}

bool Prefetcher::Audit() {
  conditions_ = ConditionsIn(hierarchy_, backing_.speed());
  auditor_.Adapt(conditions_);
  size_t count = 0;
  for (Event event; count < kEventsPerRound && events_.Pop(event); ++count) {
    if (event.cold && event.predicts) {
      const unsigned barren =
          event.kind == Event::Kind::kOpen ? 0 : barren_reads_.load(std::memory_order_relaxed) + 1;
      barren_reads_.store(std::min(barren, kMostBarrenReads), std::memory_order_relaxed);
    }
    if (event.cold && event.kind == Event::Kind::kOpen) fetchers_.NoteColdOpen();
    CancelOvertaken(event);
    auditor_.Handle(event);
  }
  std::vector<Listing> listings;
  {
    const MutexLock lock(mutex_);
    listings.swap(listings_);
  }
  for (const Listing& listing : listings) auditor_.Handle(listing, placement::WallMoment());
  fetchers_.Kick();
  return count > 0 || !listings.empty();
}

void Prefetcher::CancelOvertaken(const Event& event) {
  const uint64_t segment_bytes = conditions_.segment_bytes;
  if (event.kind == Event::Kind::kRead && event.cold) {
    fetchers_.Cancel(event.file, event.range);
  } else if (event.kind == Event::Kind::kWrite) {
    fetchers_.Cancel(event.file,
                     {RoundDown(event.range.begin, segment_bytes), RoundUp(event.range.end, segment_bytes)});
  } else if (event.kind == Event::Kind::kLastClose || event.kind == Event::Kind::kChange) {
    fetchers_.Cancel(event.file, Range::From(0));
  }
}

bool Prefetcher::Offer(size_t predictor, const Forecast& forecast) {
  if (forecast.kind != Forecast::Kind::kBytes && fetchers_.finds_files_warm()) return false;
  barren_reads_.store(0, std::memory_order_relaxed);
  const Instant now = Clock::Now();
  const Budget::Verdict verdict = budget_.Judge(predictor, forecast, fetchers_.pending_bytes(predictor),
                                                hierarchy_.traffic, conditions_, now);
  if (verdict != Budget::Verdict::kOrder) return verdict == Budget::Verdict::kOrderedAlready;
  if (!fetchers_.Add({forecast, static_cast<uint8_t>(predictor)})) return false;
  budget_.NoteOrdered(forecast, now);
  return true;
}

void Prefetcher::Withdraw(FileId file, Range range) {
  fetchers_.Cancel(file, range);
  const Result<metad::LayoutPtr> layout = layouts_.Find(file);
  if (layout && *layout) loader_.GiveUp(**layout, range);
}

void Prefetcher::Remember(FileId file, const History& history) {
  histories_.Put(file, history);
  uncommitted_ = true;
}

void Prefetcher::PassOnHistories(bool unfinished_too) {
  auditor_.PassOnHistories(unfinished_too);
  if (std::exchange(uncommitted_, false)) LogIfFailed(store_.Commit());
}

void Prefetcher::Warm(FileId file, uint64_t index, const metad::Heat& heat) {
  const Result<metad::LayoutPtr> layout = layouts_.Find(file);
  if (layout && *layout) loader_.Warm(**layout, index, heat);
}

}  // namespace tierfs::prefetch
