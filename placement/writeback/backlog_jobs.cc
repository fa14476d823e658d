#include "base/log.h"
#include "placement/policies/pacing.h"
#include "placement/writeback/backlog.h"

namespace tierfs::placement {
namespace {

constexpr unsigned kMostDoublings = 5;

}  // namespace

bool Backlog::ShouldYield(Pressure bearable) const {
  return activity_.busy() && !hurry_ && Clock::Now() > demanded_until_.load() && pressure_() <= bearable;
}

// What has to land anyway goes first.
void Backlog::CallScratchForward() {
  for (auto file = swappable_.begin();
       file != swappable_.end() && ready_.size() + runs_.size() < kSwapBatch;) {
    if (const auto [entry, is_new] = entries_.try_emplace(*file, Entry{.since = kNeverSeq}); is_new) {
      SetLane(*file, entry->second, kRootId);
      MakeReady(*file);
      file = swappable_.erase(file);
    } else {
      ++file;
    }
  }
}

// Returns when the next timer is due.
Instant Backlog::FireTimers() {
  const Instant now = Clock::Now();
  if (pressure_() == Pressure::kFull) {
    for (const FileId file : std::exchange(dormant_, {})) MakeReady(file);
    while (!triggers_.empty() && ready_.size() < kEarlyBatch) MakeReady(triggers_.begin()->second);
    if (!swappable_.empty() && crowded_()) CallScratchForward();
  }
  Instant next = Instant::max();
  for (Timers* timers : {&triggers_, &retries_}) {
    while (!timers->empty() && timers->begin()->first <= now) {
      const FileId file = timers->begin()->second;
      SetState(file, entries_[file], State::kReady);
    }
    if (!timers->empty()) next = std::min(next, timers->begin()->first);
  }
  return next;
}

std::optional<Job> Backlog::Take() {
  const MutexLock turn(take_mutex_);
  MutexLock lock(mutex_);
  while (!stopping_) {
    Instant wake = FireTimers();
    if (ready_.can_pop() && runs_.size() >= kMostJobsWhileYielding && ShouldYield()) {
      wake = Clock::Now() + Activity::kWindow;
    } else if (const auto item = ready_.Pop()) {
      const auto found = entries_.find(item->file);
      const bool ready = found != entries_.end() && found->second.state == State::kReady;
      if (!ready || (graph_.StandsIn(item->file) && item->lane != ReadyQueue::kStandInLane)) {
        ready_.Done(item->lane);
        if (ready) ready_.Push({ReadyQueue::kStandInLane, item->since, item->file});
        continue;
      }
      found->second.state = State::kRunning;
      if (runs_.empty()) last_heard_ = Clock::Now();
      runs_[item->file] = {.lane = item->lane, .began = Clock::Now(), .heard = Clock::Now()};
      waits_.End(item->file);
      dormant_.erase(item->file);
      graph_.BeginLanding(item->file);
      return Job{.file = item->file,
                 .since = found->second.since,
                 .demanded = std::exchange(found->second.demanded, false),
                 .step_aside = stepping_aside_.erase(item->file) != 0,
                 .overtakes = overtaking_.erase(item->file) != 0};
    }
    sleeping_until_ = wake;
    work_.WaitUntil(lock, std::min(wake, Clock::Now() + std::chrono::days(1)));
    sleeping_until_ = Instant::min();
  }
  return std::nullopt;
}

void Backlog::Finish(const Job& job, const Outcome& outcome) {
  using enum Outcome::Kind;
  const MutexLock lock(mutex_);
  const Run run = runs_.extract(job.file).mapped();
  ready_.Done(run.lane);
  last_heard_ = Clock::Now();
  Entry& entry = entries_[job.file];
  entry.state = State::kAsleep;
  const bool demanded_anew = entry.demanded;

  const auto trouble = troubles_.find(job.file);
  const bool still_lost =
      outcome.kind == kAgain && trouble != troubles_.end() && trouble->second.kind == kLost;
  if (outcome.kind != kRefused && !still_lost) troubles_.erase(job.file);
  if (outcome.kind != kBlocked) {
    graph_.Leave(job.file);
    graph_.Unpark(job.file);
  }
  if (outcome.kind == kDone || outcome.kind == kDormant) {
    entry.since = std::min(run.changed_since, graph_.Tick());
    entry.urgent = entry.urgent && demanded_anew;
  } else {
    entry.demanded |= job.demanded;
  }
  switch (outcome.kind) {
    case kDone:
      if (run.changed_since == kNeverSeq) Erase(job.file);
      WakeWaiters(job.file);
      break;
    case kDormant:
      if (run.changed_since == kNeverSeq) entry.since = kNeverSeq;
      if (outcome.holds_data) dormant_.insert(job.file);
      WakeWaiters(job.file);
      break;
    case kAgain:
      MakeReady(job.file);
      break;
    case kOpen:
    case kLost:
      troubles_[job.file] = {
          .file = job.file, .kind = outcome.kind, .error = outcome.error, .since = Clock::Now()};
      if (outcome.retry_at != Instant::max()) SetState(job.file, entry, State::kRetrying, outcome.retry_at);
      if (run.closed && outcome.kind == kOpen) troubles_.erase(job.file);
      break;
    case kRefused:
      if (job.step_aside) stepping_aside_.insert(job.file);
      Refuse(job.file, entry, outcome.error);
      break;
    case kBlocked:
      break;
  }
  if (demanded_anew || (outcome.kind == kDone && graph_.Awaited(job.file))) MakeReady(job.file);
  if (run.due != Instant::max()) Schedule(job.file, run.due);
  Settle();
  work_.NotifyOne();
  if (runs_.empty() || watched_.contains(job.file)) finished_.NotifyAll();
}

void Backlog::Refuse(FileId file, Entry& entry, const Error& error) {
  if (!Refused(file)) {
    LogWarning("landing file {} was refused: {}", file, error.Message());
    troubles_[file] = {.file = file, .since = Clock::Now()};
  }
  Trouble& trouble = troubles_[file];
  trouble.error = error;
  const Duration pause = settings_.first_retry_after * (1U << std::min(trouble.attempts++, kMostDoublings));
  SetState(file, entry, State::kRetrying, Clock::Now() + pause);
}

void Backlog::Heartbeat(FileId file, bool advanced) {
  const MutexLock lock(mutex_);
  last_heard_ = Clock::Now();
  if (const auto run = runs_.find(file); run != runs_.end()) run->second.heard = last_heard_;
  if (advanced) WakeWaiters(file);
}

void Backlog::NoteProgress(FileId file) {
  const MutexLock lock(mutex_);
  troubles_.erase(file);
}

void Backlog::WaitOn(FileId file, const Inode& other, bool staged, Escape escape) {
  const MutexLock lock(mutex_);
  waits_.Begin(file, other.id, escape);
  graph_.Leave(file);
  if (staged) graph_.Park(file);
  if (!entries_.contains(other.id)) Enter(other, kNeverSeq);
  const State state = entries_[other.id].state;
  // One that is asleep for a reason of its own would only fall asleep again, but for a removal that waits for
  // its turn at a name which is now wanted.
  const bool is_in_the_way = escape == Escape::kOtherStepsAside && graph_.Queued(other.id);
  if (state == State::kScheduled || state == State::kRunning || is_in_the_way || !HasReasonToSleep(other.id))
    MakeReady(other.id);
  if (entries_[file].urgent) Hasten(other.id);
  BreakCycle(file);
  Settle();
}

void Backlog::BreakCycle(FileId file) {
  // One that is about to run may have no more reason to wait. If it has, it comes here itself.
  const WaitGraph::WayOut out = waits_.FindWayOut(file, [this](FileId at) REQUIRES(mutex_) {
    const auto entry = entries_.find(at);
    return entry != entries_.end() && entry->second.state == State::kReady;
  });
  if (out.file == kNoFile) return;
  (out.steps_aside ? stepping_aside_ : overtaking_).insert(out.file);
  MakeReady(out.file);
}

void Backlog::AskToStepAside(FileId file, const Inode& other) {
  WaitOn(file, other, true);
  const MutexLock lock(mutex_);
  stepping_aside_.insert(other.id);
  Enter(other, kNeverSeq);
  MakeReady(other.id);
}

bool Backlog::MayReplace(FileId file, std::initializer_list<FileId> holders) {
  const MutexLock lock(mutex_);
  Seq barrier = 0;
  for (const FileId holder : holders) barrier = std::max(barrier, graph_.BarrierOf(holder));
  if (holders.size() == 0) barrier = std::min(graph_.DependencyOf(file), graph_.Tick());
  const bool may = barrier == 0 || graph_.MayReplace(file, barrier);
  Settle();
  return may;
}

bool Backlog::MayRemove(FileId file) {
  const MutexLock lock(mutex_);
  if (graph_.BarrierOf(file) == 0) graph_.SetBarrier(file);
  const bool may = graph_.MayRemove(file, graph_.BarrierOf(file));
  Settle();
  return may;
}

void Backlog::Satisfy(FileId file) {
  const MutexLock lock(mutex_);
  graph_.Satisfy(file);
  graph_.Leave(file);
  Settle();
}

bool Backlog::CanWait(FileId file) {
  const MutexLock lock(mutex_);
  return !hurry_ && !stopping_ && pressure_() != Pressure::kFull && !IsExpected(file, entries_[file]);
}

bool Backlog::IsUrgent(FileId file) {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(file);
  return entry != entries_.end() && entry->second.urgent;
}

bool Backlog::IsNearlyDue(FileId file) {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(file);
  if (entry == entries_.end() || troubles_.contains(file)) return false;
  return entry->second.state != State::kScheduled || entry->second.trigger != FlushTrigger::kExit;
}

bool Backlog::Spared(FileId file) {
  const MutexLock lock(mutex_);
  return graph_.Spared(file);
}

bool Backlog::ChangedSinceTaken(FileId file) {
  const MutexLock lock(mutex_);
  return runs_[file].changed_since != kNeverSeq;
}

}  // namespace tierfs::placement
