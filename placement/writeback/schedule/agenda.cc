#include "placement/writeback/schedule/agenda.h"

namespace tierfs::placement {

Agenda::Entry& Agenda::Enter(const Inode& inode, Seq since) {
  since = inode.stays() ? kNeverSeq : std::min(since, graph.Tick());
  if (!inode.stays()) swappable.erase(inode.id);
  Entry& entry = entries.try_emplace(inode.id, Entry{.since = since}).first->second;
  entry.since = std::min(entry.since, since);
  SetLane(inode.id, entry, inode.lane());
  entry.trigger = TriggerOf(inode);
  if (inode.writers == 0 && IsOpen(inode.id)) troubles.erase(inode.id);
  if (entry.state == State::kRunning) {
    Run& run = runs[inode.id];
    run.changed_since = std::min(run.changed_since, since);
    run.closed = inode.writers == 0;
  }
  return entry;
}

void Agenda::SetLane(FileId file, Entry& entry, FileId lane) {
  if (entry.lane == lane) return;
  if (entry.lane != kNoFile) lanes.erase({entry.lane, file});
  entry.lane = lane;
  if (lane != kNoFile) lanes.emplace(lane, file);
}

// Never makes a file later than it was, and never cuts a back-off short.
void Agenda::Schedule(FileId file, Instant due) {
  const auto found = entries.find(file);
  if (found == entries.end()) return;
  Entry& entry = found->second;
  if (entry.state == State::kRunning) {
    Run& run = runs[file];
    run.due = std::min(run.due, due);
    return;
  }
  // A change may have ended what it slept for, and then nothing else would wake it.
  if (IsExpected(file, entry) && !HasReasonToSleep(file)) due = Instant::min();
  const bool timed = entry.state == State::kScheduled || entry.state == State::kRetrying;
  // An open file that waits to take its name has new data, which full tiers must be able to call forward.
  if (entry.state == State::kRetrying && !Refused(file)) dormant.insert(file);
  if (entry.state == State::kReady || (timed && entry.due <= due)) return;
  if (entry.state == State::kRetrying && Refused(file)) return;
  SetState(file, entry, due == Instant::min() ? State::kReady : State::kScheduled, due);
}

bool Agenda::IsExpected(FileId file, const Entry& entry) const {
  return entry.demanded || graph.Awaited(file) || waits.FirstWaiterFor(file) != kNoFile;
}

bool Agenda::HasReasonToSleep(FileId file) const {
  return waits.Waits(file) || graph.Queued(file) || troubles.contains(file);
}

void Agenda::SetState(FileId file, Entry& entry, State state, Instant due) {
  if (entry.state == State::kScheduled) triggers.erase({entry.due, file});
  if (entry.state == State::kRetrying) retries.erase({entry.due, file});
  entry.state = state;
  entry.due = due;
  if (state == State::kScheduled) triggers.emplace(due, file);
  if (state == State::kRetrying) retries.emplace(due, file);
  if (state == State::kReady) ready.Push({QueueOf(file, entry), entry.since, file});
  if (state == State::kReady && entry.urgent) ready.Push({ReadyQueue::kFastLane, entry.since, file});
  const bool timed = state == State::kScheduled || state == State::kRetrying;
  if (state == State::kReady || (timed && due < sleeping_until)) work.NotifyOne();
}

// Stand-ins are older than the files that they stand in for, and must not keep those waiting.
FileId Agenda::QueueOf(FileId file, const Entry& entry) const {
  return graph.StandsIn(file) ? ReadyQueue::kStandInLane : entry.lane;
}

// It is then queued twice, and Take passes over whichever comes second.
void Agenda::Hasten(FileId file) {
  for (auto found = entries.find(file);
       found != entries.end() && !std::exchange(found->second.urgent, true);) {
    if (found->second.state == State::kReady) SetState(found->first, found->second, State::kReady);
    found = entries.find(waits.AwaitedBy(found->first));
  }
}

void Agenda::Erase(FileId file) {
  if (const auto found = entries.find(file); found != entries.end()) {
    SetState(file, found->second, State::kAsleep);
    SetLane(file, found->second, kNoFile);
    entries.erase(found);
  }
  graph.Forget(file);
  troubles.erase(file);
  dormant.erase(file);
  stepping_aside.erase(file);
  overtaking.erase(file);
  waits.End(file);
  WakeWaiters(file);
}

void Agenda::WakeWaiters(FileId file) {
  while (const FileId waiter = waits.FirstWaiterFor(file)) {
    waits.End(waiter);
    graph.Unpark(waiter);
    MakeReady(waiter);
  }
}

void Agenda::Settle() {
  for (const FileId file : graph.Due()) {
    // One that is asleep with a dependency is woken by what it waits for.
    if (!waits.Waits(file) && !CanKeepItsTurn(file)) MakeReady(file);
  }
}

// Behind a long backlog, hurrying would gain a removal nothing. It would land checkpoints that are about to
// be deleted, and each would stay until the backlog has passed.
bool Agenda::CanKeepItsTurn(FileId file) const {
  constexpr Duration kSoon = std::chrono::seconds(1);
  const auto entry = entries.find(file);
  return graph.behind() && graph.DependencyOf(file) != kNeverSeq && entry != entries.end() &&
         entry->second.state == State::kScheduled && entry->second.due <= Clock::Now() + kSoon;
}

bool Agenda::IsOpen(FileId file) const {
  const auto trouble = troubles.find(file);
  return trouble != troubles.end() && trouble->second.kind == Outcome::Kind::kOpen;
}

bool Agenda::Refused(FileId file) const {
  const auto trouble = troubles.find(file);
  return trouble != troubles.end() && trouble->second.kind == Outcome::Kind::kRefused;
}

void Agenda::BreakCycle(FileId file) {
  // One that is about to run may have no more reason to wait. If it has, it comes here itself.
  const WaitGraph::WayOut out = waits.FindWayOut(file, [this](FileId at) REQUIRES(mutex) {
    const auto entry = entries.find(at);
    return entry != entries.end() && entry->second.state == State::kReady;
  });
  if (out.file == kNoFile) return;
  (out.steps_aside ? stepping_aside : overtaking).insert(out.file);
  MakeReady(out.file);
}

FlushTrigger Agenda::TriggerOf(const Inode& inode) const {
  return inode.trigger ? static_cast<FlushTrigger>(*inode.trigger) : settings.flush;
}

}  // namespace tierfs::placement
