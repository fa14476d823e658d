#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {
namespace {

// A time that never comes and still sorts by age.
constexpr Duration kFarAhead = std::chrono::years(100);
// A directory changes with every file in it, so it waits a little under every trigger.
constexpr Duration kDirectoryDelay = std::chrono::milliseconds(250);

}  // namespace

Instant Backlog::DueTime(const Inode& inode) const {
  const Instant now = Clock::Now();
  switch (agenda_.hurry ? FlushTrigger::kWrite : agenda_.TriggerOf(inode)) {
    case FlushTrigger::kPeriodic:
      return now + std::min(agenda_.settings.flush_interval, kFarAhead);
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

void Backlog::Changed(const Inode& inode, Seq since) {
  const MutexLock lock(agenda_.mutex);
  if (inode.stays()) {
    if ((inode.changes & metad::kData) != 0) agenda_.swappable.insert(inode.id);
    return;
  }
  agenda_.Enter(inode, since);
  agenda_.Schedule(inode.id, DueTime(inode));
}

void Backlog::Declare(const Inode& inode) {
  if (inode.stays()) return;
  const MutexLock lock(agenda_.mutex);
  agenda_.Enter(inode, kNeverSeq);
  agenda_.graph.Declare(inode.id);
  agenda_.Schedule(inode.id, agenda_.graph.Awaited(inode.id) ? Instant::min() : DueTime(inode));
}

void Backlog::AddPlaceholder(FileId id) {
  const MutexLock lock(agenda_.mutex);
  agenda_.graph.Declare(id);
}

void Backlog::SetBarrier(FileId file) {
  const MutexLock lock(agenda_.mutex);
  agenda_.graph.SetBarrier(file);
}

bool Backlog::MustOutlive(FileId file, bool can_land) {
  const MutexLock lock(agenda_.mutex);
  const auto entry = agenda_.entries.find(file);
  const FlushTrigger trigger =
      entry == agenda_.entries.end() ? agenda_.settings.flush : entry->second.trigger;
  if (can_land && trigger != FlushTrigger::kExit && agenda_.graph.MustLand(file, Clock::Now())) return true;
  agenda_.graph.PassOn(file, Clock::Now());
  agenda_.graph.Leave(file);
  agenda_.troubles.erase(file);
  agenda_.WakeWaiters(file);
  agenda_.Settle();
  return false;
}

void Backlog::StandIn(FileId file) {
  const MutexLock lock(agenda_.mutex);
  agenda_.graph.StandIn(file);
}

void Backlog::Transfer(FileId from, const Inode& to) {
  const MutexLock lock(agenda_.mutex);
  const auto source = agenda_.entries.find(from);
  agenda_.Enter(to, source == agenda_.entries.end() ? kNeverSeq : source->second.since);
  agenda_.graph.Transfer(from, to.id);
  agenda_.graph.Leave(from);
  agenda_.Schedule(to.id, agenda_.graph.Awaited(to.id) ? Instant::min() : DueTime(to));
  agenda_.Settle();
}

Seq Backlog::SinceOf(FileId file) {
  const MutexLock lock(agenda_.mutex);
  const auto entry = agenda_.entries.find(file);
  return entry == agenda_.entries.end() ? kNeverSeq : entry->second.since;
}

void Backlog::Poke(const Inode& inode) {
  const MutexLock lock(agenda_.mutex);
  agenda_.Enter(inode, kNeverSeq);
  agenda_.MakeReady(inode.id);
}

void Backlog::CutPeriodShort(FileId file) {
  const MutexLock lock(agenda_.mutex);
  const auto entry = agenda_.entries.find(file);
  if (entry != agenda_.entries.end() && entry->second.trigger == FlushTrigger::kPeriodic)
    agenda_.MakeReady(file);
}

void Backlog::NoteLost(const Inode& inode) {
  const MutexLock lock(agenda_.mutex);
  agenda_.Enter(inode, kNeverSeq);
  agenda_.troubles[inode.id] = {
      .file = inode.id, .kind = Outcome::Kind::kLost, .error = LostError(), .since = Clock::Now()};
}

bool Backlog::Withdraw(FileId file) {
  const MutexLock lock(agenda_.mutex);
  if (agenda_.runs.contains(file) || !agenda_.graph.HeldBehind(agenda_.graph.DependencyOf(file)).empty())
    return false;
  agenda_.Erase(file);
  agenda_.Settle();
  return true;
}

void Backlog::Forget(FileId file) {
  const MutexLock lock(agenda_.mutex);
  const auto found = agenda_.entries.find(file);
  if (found != agenda_.entries.end() && found->second.state == Agenda::State::kRunning) {
    agenda_.MakeReady(file);
    return;
  }
  agenda_.Erase(file);
  agenda_.Settle();
}

void Backlog::Nudge() {
  const MutexLock lock(agenda_.mutex);
  agenda_.work.NotifyOne();
}

void Backlog::Hurry() {
  const MutexLock lock(agenda_.mutex);
  agenda_.hurry = true;
  while (!agenda_.triggers.empty()) agenda_.MakeReady(agenda_.triggers.begin()->second);
}

bool Backlog::ShouldYield(Pressure bearable) const {
  return agenda_.activity.busy() && !agenda_.hurry && Clock::Now() > agenda_.demanded_until.load() &&
         agenda_.pressure() <= bearable;
}

void Backlog::Heartbeat(FileId file, bool advanced) {
  const MutexLock lock(agenda_.mutex);
  agenda_.last_heard = Clock::Now();
  if (const auto run = agenda_.runs.find(file); run != agenda_.runs.end())
    run->second.heard = agenda_.last_heard;
  if (advanced) agenda_.WakeWaiters(file);
}

void Backlog::NoteProgress(FileId file) {
  const MutexLock lock(agenda_.mutex);
  agenda_.troubles.erase(file);
}

void Backlog::WaitOn(FileId file, const Inode& other, bool staged, Escape escape) {
  const MutexLock lock(agenda_.mutex);
  agenda_.waits.Begin(file, other.id, escape);
  agenda_.graph.Leave(file);
  if (staged) agenda_.graph.Park(file);
  if (!agenda_.entries.contains(other.id)) agenda_.Enter(other, kNeverSeq);
  const Agenda::State state = agenda_.entries[other.id].state;
  // One that is asleep for a reason of its own would only fall asleep again, but for a removal that waits for
  // its turn at a name which is now wanted.
  const bool is_in_the_way = escape == Escape::kOtherStepsAside && agenda_.graph.Queued(other.id);
  if (state == Agenda::State::kScheduled || state == Agenda::State::kRunning || is_in_the_way ||
      !agenda_.HasReasonToSleep(other.id))
    agenda_.MakeReady(other.id);
  if (agenda_.entries[file].urgent) agenda_.Hasten(other.id);
  agenda_.BreakCycle(file);
  agenda_.Settle();
}

void Backlog::AskToStepAside(FileId file, const Inode& other) {
  WaitOn(file, other, true);
  const MutexLock lock(agenda_.mutex);
  agenda_.stepping_aside.insert(other.id);
  agenda_.Enter(other, kNeverSeq);
  agenda_.MakeReady(other.id);
}

bool Backlog::MayReplace(FileId file, std::initializer_list<FileId> holders) {
  const MutexLock lock(agenda_.mutex);
  Seq barrier = 0;
  for (const FileId holder : holders) barrier = std::max(barrier, agenda_.graph.BarrierOf(holder));
  if (holders.size() == 0) barrier = std::min(agenda_.graph.DependencyOf(file), agenda_.graph.Tick());
  const bool may = barrier == 0 || agenda_.graph.MayReplace(file, barrier);
  agenda_.Settle();
  return may;
}

bool Backlog::MayRemove(FileId file) {
  const MutexLock lock(agenda_.mutex);
  if (agenda_.graph.BarrierOf(file) == 0) agenda_.graph.SetBarrier(file);
  const bool may = agenda_.graph.MayRemove(file, agenda_.graph.BarrierOf(file));
  agenda_.Settle();
  return may;
}

void Backlog::Satisfy(FileId file) {
  const MutexLock lock(agenda_.mutex);
  agenda_.graph.Satisfy(file);
  agenda_.graph.Leave(file);
  agenda_.Settle();
}

bool Backlog::CanWait(FileId file) {
  const MutexLock lock(agenda_.mutex);
  return !agenda_.hurry && !agenda_.stopping && agenda_.pressure() != Pressure::kFull &&
         !agenda_.IsExpected(file, agenda_.entries[file]);
}

bool Backlog::IsUrgent(FileId file) {
  const MutexLock lock(agenda_.mutex);
  const auto entry = agenda_.entries.find(file);
  return entry != agenda_.entries.end() && entry->second.urgent;
}

bool Backlog::IsNearlyDue(FileId file) {
  const MutexLock lock(agenda_.mutex);
  const auto entry = agenda_.entries.find(file);
  if (entry == agenda_.entries.end() || agenda_.troubles.contains(file)) return false;
  return entry->second.state != Agenda::State::kScheduled || entry->second.trigger != FlushTrigger::kExit;
}

bool Backlog::Spared(FileId file) {
  const MutexLock lock(agenda_.mutex);
  return agenda_.graph.Spared(file);
}

bool Backlog::ChangedSinceTaken(FileId file) {
  const MutexLock lock(agenda_.mutex);
  return agenda_.runs[file].changed_since != kNeverSeq;
}

}  // namespace tierfs::placement
