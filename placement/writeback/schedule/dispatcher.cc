#include "placement/writeback/schedule/dispatcher.h"

#include "base/log.h"

namespace tierfs::placement {

// What has to land anyway goes first.
void Dispatcher::CallScratchForward() {
  for (auto file = agenda_.swappable.begin();
       file != agenda_.swappable.end() && agenda_.ready.size() + agenda_.runs.size() < kSwapBatch;) {
    if (const auto [entry, is_new] = agenda_.entries.try_emplace(*file, Agenda::Entry{.since = kNeverSeq});
        is_new) {
      agenda_.SetLane(*file, entry->second, kRootId);
      agenda_.MakeReady(*file);
      file = agenda_.swappable.erase(file);
    } else {
      ++file;
    }
  }
}

// Returns when the next timer is due.
Instant Dispatcher::FireTimers() {
  const Instant now = Clock::Now();
  if (agenda_.pressure() == Pressure::kFull) {
    for (const FileId file : std::exchange(agenda_.dormant, {})) agenda_.MakeReady(file);
    while (!agenda_.triggers.empty() && agenda_.ready.size() < kEarlyBatch)
      agenda_.MakeReady(agenda_.triggers.begin()->second);
    if (!agenda_.swappable.empty() && crowded_()) CallScratchForward();
  }
  Instant next = Instant::max();
  for (Agenda::Timers* timers : {&agenda_.triggers, &agenda_.retries}) {
    while (!timers->empty() && timers->begin()->first <= now) {
      const FileId file = timers->begin()->second;
      agenda_.SetState(file, agenda_.entries[file], Agenda::State::kReady);
    }
    if (!timers->empty()) next = std::min(next, timers->begin()->first);
  }
  return next;
}

std::optional<Job> Dispatcher::Take() {
  const MutexLock turn(take_mutex_);
  MutexLock lock(agenda_.mutex);
  while (!agenda_.stopping) {
    Instant wake = FireTimers();
    if (agenda_.ready.can_pop() && agenda_.runs.size() >= kMostJobsWhileYielding && backlog_.ShouldYield()) {
      wake = Clock::Now() + Activity::kWindow;
    } else if (const auto item = agenda_.ready.Pop()) {
      const auto found = agenda_.entries.find(item->file);
      const bool ready = found != agenda_.entries.end() && found->second.state == Agenda::State::kReady;
      if (!ready || (agenda_.graph.StandsIn(item->file) && item->lane != ReadyQueue::kStandInLane)) {
        agenda_.ready.Done(item->lane);
        if (ready) agenda_.ready.Push({ReadyQueue::kStandInLane, item->since, item->file});
        continue;
      }
      found->second.state = Agenda::State::kRunning;
      if (agenda_.runs.empty()) agenda_.last_heard = Clock::Now();
      agenda_.runs[item->file] = {.lane = item->lane, .began = Clock::Now(), .heard = Clock::Now()};
      agenda_.waits.End(item->file);
      agenda_.dormant.erase(item->file);
      agenda_.graph.BeginLanding(item->file);
      return Job{.file = item->file,
                 .since = found->second.since,
                 .demanded = std::exchange(found->second.demanded, false),
                 .step_aside = agenda_.stepping_aside.erase(item->file) != 0,
                 .overtakes = agenda_.overtaking.erase(item->file) != 0};
    }
    agenda_.sleeping_until = wake;
    agenda_.work.WaitUntil(lock, std::min(wake, Clock::Now() + std::chrono::days(1)));
    agenda_.sleeping_until = Instant::min();
  }
  return std::nullopt;
}

void Dispatcher::Finish(const Job& job, const Outcome& outcome) {
  using enum Outcome::Kind;
  const MutexLock lock(agenda_.mutex);
  const Agenda::Run run = agenda_.runs.extract(job.file).mapped();
  agenda_.ready.Done(run.lane);
  agenda_.last_heard = Clock::Now();
  Agenda::Entry& entry = agenda_.entries[job.file];
  entry.state = Agenda::State::kAsleep;
  const bool demanded_anew = entry.demanded;

  const auto trouble = agenda_.troubles.find(job.file);
  const bool still_lost =
      outcome.kind == kAgain && trouble != agenda_.troubles.end() && trouble->second.kind == kLost;
  if (outcome.kind != kRefused && !still_lost) agenda_.troubles.erase(job.file);
  if (outcome.kind != kBlocked) {
    agenda_.graph.Leave(job.file);
    agenda_.graph.Unpark(job.file);
  }
  if (outcome.kind == kDone || outcome.kind == kDormant) {
    entry.since = std::min(run.changed_since, agenda_.graph.Tick());
    entry.urgent = entry.urgent && demanded_anew;
  } else {
    entry.demanded |= job.demanded;
  }
  switch (outcome.kind) {
    case kDone:
      if (run.changed_since == kNeverSeq) agenda_.Erase(job.file);
      agenda_.WakeWaiters(job.file);
      break;
    case kDormant:
      if (run.changed_since == kNeverSeq) entry.since = kNeverSeq;

      agenda_.WakeWaiters(job.file);
      break;
    case kAgain:
      agenda_.MakeReady(job.file);
      break;
    case kOpen:
    case kLost:
      agenda_.troubles[job.file] = {
          .file = job.file, .kind = outcome.kind, .error = outcome.error, .since = Clock::Now()};
      if (outcome.retry_at != Instant::max())
        agenda_.SetState(job.file, entry, Agenda::State::kRetrying, outcome.retry_at);
      if (run.closed && outcome.kind == kOpen) agenda_.troubles.erase(job.file);
      break;
    case kRefused:
      if (job.step_aside) agenda_.stepping_aside.insert(job.file);
      Refuse(job.file, entry, outcome.error);
      break;
    case kBlocked:
      break;
  }
  if (outcome.holds_data) agenda_.dormant.insert(job.file);
  if (demanded_anew || (outcome.kind == kDone && agenda_.graph.Awaited(job.file)))
    agenda_.MakeReady(job.file);
  if (run.due != Instant::max()) agenda_.Schedule(job.file, run.due);
  agenda_.Settle();
  agenda_.work.NotifyOne();
  if (agenda_.runs.empty() || agenda_.watched.contains(job.file)) agenda_.finished.NotifyAll();
}

void Dispatcher::Refuse(FileId file, Agenda::Entry& entry, const Error& error) {
  constexpr unsigned kMostDoublings = 5;
  if (!agenda_.Refused(file)) {
    LogWarning("landing file {} was refused: {}", file, error.Message());
    agenda_.troubles[file] = {.file = file, .since = Clock::Now()};
  }
  Trouble& trouble = agenda_.troubles[file];
  trouble.error = error;
  const Duration pause =
      agenda_.settings.first_retry_after * (1U << std::min(trouble.attempts++, kMostDoublings));
  agenda_.SetState(file, entry, Agenda::State::kRetrying, Clock::Now() + pause);
}

void Dispatcher::Stop() {
  agenda_.stopping = true;
  const MutexLock lock(agenda_.mutex);
  agenda_.work.NotifyOne();
}

}  // namespace tierfs::placement
