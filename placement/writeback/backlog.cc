#include "placement/writeback/backlog.h"

#include "placement/policies/pacing.h"

namespace tierfs::placement {
namespace {

// A time that never comes and still sorts by age.
constexpr Duration kFarAhead = std::chrono::years(100);
// A directory changes with every file in it, so it waits a little under every trigger.
constexpr Duration kDirectoryDelay = std::chrono::milliseconds(250);

}  // namespace

Backlog::Backlog(const Settings& settings, const Activity& activity, std::function<Pressure()> pressure,
                 std::function<bool()> crowded)
    : settings_(settings),
      activity_(activity),
      pressure_(std::move(pressure)),
      crowded_(std::move(crowded)),
      graph_(settings.pass_on_for),
      ready_(kMostJobsPerDirectory) {}

FlushTrigger Backlog::TriggerOf(const Inode& inode) const {
  return inode.trigger ? static_cast<FlushTrigger>(*inode.trigger) : settings_.flush;
}

Instant Backlog::DueTime(const Inode& inode) const {
  const Instant now = Clock::Now();
  switch (hurry_ ? FlushTrigger::kWrite : TriggerOf(inode)) {
    case FlushTrigger::kPeriodic:
      return now + std::min(settings_.flush_interval, kFarAhead);
    case FlushTrigger::kExit:
      return now + kFarAhead;
    case FlushTrigger::kClose:
      if (inode.writers > 0) return now + kFarAhead;
      break;
    case FlushTrigger::kWrite:
      break;
  }
  return inode.is_dir() ? now + kDirectoryDelay : now;
}

Backlog::Entry& Backlog::Enter(const Inode& inode, Seq since) {
  since = inode.stays() ? kNeverSeq : std::min(since, graph_.Tick());
  if (!inode.stays()) swappable_.erase(inode.id);
  Entry& entry = entries_.try_emplace(inode.id, Entry{.since = since}).first->second;
  entry.since = std::min(entry.since, since);
  SetLane(inode.id, entry, inode.lane());
  entry.trigger = TriggerOf(inode);
  if (inode.writers == 0 && IsOpen(inode.id)) troubles_.erase(inode.id);
  if (entry.state == State::kRunning) {
    Run& run = runs_[inode.id];
    run.changed_since = std::min(run.changed_since, since);
    run.closed = inode.writers == 0;
  }
  return entry;
}

void Backlog::SetLane(FileId file, Entry& entry, FileId lane) {
  if (entry.lane == lane) return;
  if (entry.lane != kNoFile) lanes_.erase({entry.lane, file});
  entry.lane = lane;
  if (lane != kNoFile) lanes_.emplace(lane, file);
}

void Backlog::Changed(const Inode& inode, Seq since) {
  const MutexLock lock(mutex_);
  if (inode.stays()) {
    if ((inode.changes & metad::kData) != 0) swappable_.insert(inode.id);
    return;
  }
  Enter(inode, since);
  Schedule(inode.id, DueTime(inode));
}

void Backlog::Declare(const Inode& inode) {
  if (inode.stays()) return;
  const MutexLock lock(mutex_);
  Enter(inode, kNeverSeq);
  graph_.Declare(inode.id);
  Schedule(inode.id, graph_.Awaited(inode.id) ? Instant::min() : DueTime(inode));
}

void Backlog::AddPlaceholder(FileId id) {
  const MutexLock lock(mutex_);
  graph_.Declare(id);
}

void Backlog::SetBarrier(FileId file) {
  const MutexLock lock(mutex_);
  graph_.SetBarrier(file);
}

bool Backlog::MustOutlive(FileId file, bool can_land) {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(file);
  const FlushTrigger trigger = entry == entries_.end() ? settings_.flush : entry->second.trigger;
  if (can_land && trigger != FlushTrigger::kExit && graph_.MustLand(file, Clock::Now())) return true;
  graph_.PassOn(file, Clock::Now());
  graph_.Leave(file);
  troubles_.erase(file);
  WakeWaiters(file);
  Settle();
  return false;
}

void Backlog::StandIn(FileId file) {
  const MutexLock lock(mutex_);
  graph_.StandIn(file);
}

void Backlog::Transfer(FileId from, const Inode& to) {
  const MutexLock lock(mutex_);
  const auto source = entries_.find(from);
  Enter(to, source == entries_.end() ? kNeverSeq : source->second.since);
  graph_.Transfer(from, to.id);
  graph_.Leave(from);
  Schedule(to.id, graph_.Awaited(to.id) ? Instant::min() : DueTime(to));
  Settle();
}

Seq Backlog::SinceOf(FileId file) {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(file);
  return entry == entries_.end() ? kNeverSeq : entry->second.since;
}

void Backlog::Poke(const Inode& inode) {
  const MutexLock lock(mutex_);
  Enter(inode, kNeverSeq);
  MakeReady(inode.id);
}

void Backlog::CutPeriodShort(FileId file) {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(file);
  if (entry != entries_.end() && entry->second.trigger == FlushTrigger::kPeriodic) MakeReady(file);
}

void Backlog::NoteLost(const Inode& inode) {
  const MutexLock lock(mutex_);
  Enter(inode, kNeverSeq);
  troubles_[inode.id] = {
      .file = inode.id, .kind = Outcome::Kind::kLost, .error = LostError(), .since = Clock::Now()};
}

bool Backlog::Withdraw(FileId file) {
  const MutexLock lock(mutex_);
  if (runs_.contains(file) || !graph_.HeldBehind(graph_.DependencyOf(file)).empty()) return false;
  Erase(file);
  Settle();
  return true;
}

void Backlog::Forget(FileId file) {
  const MutexLock lock(mutex_);
  const auto found = entries_.find(file);
  if (found != entries_.end() && found->second.state == State::kRunning) {
    MakeReady(file);
    return;
  }
  Erase(file);
  Settle();
}

void Backlog::Nudge() {
  const MutexLock lock(mutex_);
  work_.NotifyOne();
}

void Backlog::Hurry() {
  const MutexLock lock(mutex_);
  hurry_ = true;
  while (!triggers_.empty()) MakeReady(triggers_.begin()->second);
}

void Backlog::Stop() {
  stopping_ = true;
  Nudge();
}

// Never makes a file later than it was, and never cuts a back-off short.
void Backlog::Schedule(FileId file, Instant due) {
  const auto found = entries_.find(file);
  if (found == entries_.end()) return;
  Entry& entry = found->second;
  if (entry.state == State::kRunning) {
    Run& run = runs_[file];
    run.due = std::min(run.due, due);
    return;
  }
  // A change may have ended what it slept for, and then nothing else would wake it.
  if (IsExpected(file, entry) && !HasReasonToSleep(file)) due = Instant::min();
  const bool timed = entry.state == State::kScheduled || entry.state == State::kRetrying;
  // An open file that waits to take its name has new data, which full tiers must be able to call forward.
  if (entry.state == State::kRetrying && !Refused(file)) dormant_.insert(file);
  if (entry.state == State::kReady || (timed && entry.due <= due)) return;
  if (entry.state == State::kRetrying && Refused(file)) return;
  SetState(file, entry, due == Instant::min() ? State::kReady : State::kScheduled, due);
}

bool Backlog::IsExpected(FileId file, const Entry& entry) const {
  return entry.demanded || graph_.Awaited(file) || waits_.FirstWaiterFor(file) != kNoFile;
}

bool Backlog::HasReasonToSleep(FileId file) const {
  return waits_.Waits(file) || graph_.Queued(file) || troubles_.contains(file);
}

void Backlog::SetState(FileId file, Entry& entry, State state, Instant due) {
  if (entry.state == State::kScheduled) triggers_.erase({entry.due, file});
  if (entry.state == State::kRetrying) retries_.erase({entry.due, file});
  entry.state = state;
  entry.due = due;
  if (state == State::kScheduled) triggers_.emplace(due, file);
  if (state == State::kRetrying) retries_.emplace(due, file);
  if (state == State::kReady) ready_.Push({QueueOf(file, entry), entry.since, file});
  if (state == State::kReady && entry.urgent) ready_.Push({ReadyQueue::kFastLane, entry.since, file});
  const bool timed = state == State::kScheduled || state == State::kRetrying;
  if (state == State::kReady || (timed && due < sleeping_until_)) work_.NotifyOne();
}

// Stand-ins are older than the files that they stand in for, and must not keep those waiting.
FileId Backlog::QueueOf(FileId file, const Entry& entry) const {
  return graph_.StandsIn(file) ? ReadyQueue::kStandInLane : entry.lane;
}

// It is then queued twice, and Take passes over whichever comes second.
void Backlog::Hasten(FileId file) {
  for (auto found = entries_.find(file);
       found != entries_.end() && !std::exchange(found->second.urgent, true);) {
    if (found->second.state == State::kReady) SetState(found->first, found->second, State::kReady);
    found = entries_.find(waits_.AwaitedBy(found->first));
  }
}

void Backlog::Erase(FileId file) {
  if (const auto found = entries_.find(file); found != entries_.end()) {
    SetState(file, found->second, State::kAsleep);
    SetLane(file, found->second, kNoFile);
    entries_.erase(found);
  }
  graph_.Forget(file);
  troubles_.erase(file);
  dormant_.erase(file);
  stepping_aside_.erase(file);
  overtaking_.erase(file);
  waits_.End(file);
  WakeWaiters(file);
}

void Backlog::WakeWaiters(FileId file) {
  while (const FileId waiter = waits_.FirstWaiterFor(file)) {
    waits_.End(waiter);
    graph_.Unpark(waiter);
    MakeReady(waiter);
  }
}

void Backlog::Settle() {
  for (const FileId file : graph_.Due()) {
    // One that is asleep with a dependency is woken by what it waits for.
    if (!waits_.Waits(file) && !CanKeepItsTurn(file)) MakeReady(file);
  }
}

// Behind a long backlog, hurrying would gain a removal nothing. It would land checkpoints that are about to
// be deleted, and each would stay until the backlog has passed.
bool Backlog::CanKeepItsTurn(FileId file) const {
  constexpr Duration kSoon = std::chrono::seconds(1);
  const auto entry = entries_.find(file);
  return graph_.behind() && graph_.DependencyOf(file) != kNeverSeq && entry != entries_.end() &&
         entry->second.state == State::kScheduled && entry->second.due <= Clock::Now() + kSoon;
}

bool Backlog::IsOpen(FileId file) const {
  const auto trouble = troubles_.find(file);
  return trouble != troubles_.end() && trouble->second.kind == Outcome::Kind::kOpen;
}

bool Backlog::Refused(FileId file) const {
  const auto trouble = troubles_.find(file);
  return trouble != troubles_.end() && trouble->second.kind == Outcome::Kind::kRefused;
}

}  // namespace tierfs::placement
