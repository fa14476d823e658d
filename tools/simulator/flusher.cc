#include "tools/simulator/flusher.h"

#include "placement/policies/pacing.h"

namespace tierfs::simulator {

using placement::FlushTrigger;

Flusher::Flusher(const placement::Settings& settings, Agenda& agenda, Hierarchy& hierarchy, Devices& devices,
                 const placement::Activity& activity)
    : settings_(settings),
      agenda_(agenda),
      hierarchy_(hierarchy),
      devices_(devices),
      activity_(activity),
      ready_(placement::kMostJobsPerDirectory) {}

void Flusher::Changed(File& file) {
  if (file.dirty_segments.empty()) return;
  if (file.scratch()) {
    swappable_.emplace(file.traced.id, &file);
    return;
  }
  const auto [entry, is_new] = jobs_.try_emplace(file.traced.id);
  Job& job = entry->second;
  if (is_new) {
    job.file = &file;
    job.since = ++changes_;
  }
  Schedule(job, DueTime(file));
}

Instant Flusher::DueTime(const File& file) const {
  switch (file.file_policy.flush) {
    case FlushTrigger::kPeriodic:
      return agenda_.now() + std::min(settings_.flush_interval, kEndOfTime - agenda_.now());
    case FlushTrigger::kExit:
      return kEndOfTime;
    case FlushTrigger::kClose:
      return file.writing ? kEndOfTime : agenda_.now();
    case FlushTrigger::kWrite:
      break;
  }
  return agenda_.now();
}

// Never makes a file later than it was.
void Flusher::Schedule(Job& job, Instant due) {
  if (job.state == State::kReady || (job.due && *job.due <= due)) return;
  const std::optional<Instant> before = std::exchange(job.due, due);
  if (job.state == State::kRunning) return;
  if (before) triggers_.erase({*before, job.file->traced.id});
  triggers_.emplace(due, job.file->traced.id);
  if (due < kEndOfTime) agenda_.At(due, [this] { Dispatch(); });
}

void Flusher::MakeReady(Job& job) {
  const TracedFile& file = job.file->traced;
  if (job.due) triggers_.erase({*job.due, file.id});
  job.due.reset();
  job.state = State::kReady;
  ready_.Push({file.directory, job.since, file.id});
}

bool Flusher::Admits(uint64_t bytes) const {
  return hierarchy_.dirty_bytes() == 0 || hierarchy_.dirty_bytes() + bytes <= settings_.max_dirty_bytes;
}

double Flusher::Fullness() const {
  if (writer_waits_) return 1;
  return std::max(hierarchy_.dirty_share(), static_cast<double>(hierarchy_.dirty_bytes()) /
                                                (static_cast<double>(settings_.max_dirty_bytes) + 1));
}

bool Flusher::ShouldYield() const {
  return activity_.busy(agenda_.now()) && !draining_ && Fullness() < placement::kFillingShare;
}

void Flusher::NoteGrowth() {
  if ((!triggers_.empty() || !swappable_.empty()) && Fullness() >= placement::kFullShare) Dispatch();
}

void Flusher::CallForward() {
  while (!triggers_.empty() && ready_.size() < placement::kEarlyBatch)
    MakeReady(jobs_.at(triggers_.begin()->second));
  const bool crowded =
      hierarchy_.dirty_share() >= placement::kFullShare || (writer_waits_ && Admits(kSegmentBytes));
  for (auto next = swappable_.begin();
       crowded && next != swappable_.end() && ready_.size() + running_ < placement::kSwapBatch;) {
    const auto [entry, is_new] =
        jobs_.try_emplace(next->first, Job{.file = next->second, .since = UINT64_MAX});
    if (is_new) MakeReady(entry->second);
    next = is_new ? swappable_.erase(next) : std::next(next);
  }
}

void Flusher::Dispatch() {
  if (Fullness() >= placement::kFullShare) CallForward();
  while (!triggers_.empty() && (draining_ || triggers_.begin()->first <= agenda_.now()))
    MakeReady(jobs_.at(triggers_.begin()->second));
  while (ready_.can_pop() && running_ < settings_.landing_threads) {
    if (running_ >= placement::kMostJobsWhileYielding && ShouldYield()) {
      if (std::exchange(rechecks_, true)) return;
      agenda_.At(agenda_.now() + placement::Activity::kWindow, [this] {
        rechecks_ = false;
        Dispatch();
      });
      return;
    }
    Job& job = jobs_.at(ready_.Pop()->file);
    job.state = State::kRunning;
    ++running_;
    Begin(job);
  }
}

void Flusher::Finish(Job& job) {
  --running_;
  ready_.Done(job.file->traced.directory);
  if (const std::optional<Instant> due = job.due) {
    job = {.file = job.file, .since = ++changes_};
    Schedule(job, *due);
  } else {
    jobs_.erase(job.file->traced.id);
  }
  Dispatch();
}

bool Flusher::AwaitCleaning() {
  const uint64_t before = cleanings_;
  writer_waits_ = true;
  Dispatch();
  while (cleanings_ == before && running_ > 0 && !agenda_.exhausted()) agenda_.DoNext();
  writer_waits_ = false;
  return cleanings_ != before;
}

void Flusher::Drain() {
  draining_ = true;
  swappable_.clear();
  Dispatch();
  while (running_ > 0 && !agenda_.exhausted()) agenda_.DoNext();
}

}  // namespace tierfs::simulator
