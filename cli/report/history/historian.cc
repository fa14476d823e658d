#include "cli/report/history/historian.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace tierfs::insight {
namespace {

constexpr Duration kLongestBusyPause = std::chrono::milliseconds(500);
// Staging and other nodes' work go on with no request to wake us.
constexpr Duration kLongestIdlePause = std::chrono::seconds(2);
constexpr double kLandingFadeSeconds = 10;
// A tier that is kept full always has some room on its way to being reused.
constexpr double kFullFrom = 0.9;

Choices ChoicesOf(const placement::Settings& settings) {
  return {.lands_at_exit = settings.flush == placement::FlushTrigger::kExit,
          .writes_through = placement::FilePolicy{.mode = settings.mode}.writes_through(),
          .syncs_to_backing = settings.fsync == placement::FsyncTarget::kBacking,
          .limits_dirty = settings.max_dirty_bytes != placement::Settings().max_dirty_bytes,
          .prefetches = settings.prefetch};
}

TierHistory NewHistoryOf(const placement::Tier& tier) {
  const auto in_memory = [](const placement::Device& device) { return device.pool->in_memory(); };
  return {.name = tier.name,
          .in_memory = std::ranges::all_of(tier.devices, in_memory),
          .capacity_bytes = tier.capacity_bytes()};
}

}  // namespace

Historian::Historian(meter::Meter& meter, const placement::Settings& settings,
                     placement::Hierarchy& hierarchy, const placement::BackingTree& tree,
                     std::optional<Whereabouts> whereabouts)
    : meter_(meter),
      hierarchy_(hierarchy),
      tree_(tree),
      record_{.nodes = 1, .choices = ChoicesOf(settings)},
      whereabouts_(std::move(whereabouts)),
      last_(Read(began_)) {
  for (size_t tier = 0; tier < hierarchy.size(); ++tier)
    record_.history.tiers.push_back(NewHistoryOf(hierarchy[tier]));
  thread_ = std::jthread([this](const std::stop_token& stop) { Run(stop); });
}

Record Historian::Take(Detail detail) {
  const MutexLock lock(mutex_);
  Sample();
  if (detail == Detail::kWhole) {
    LookUpFiles();
    return record_;
  }
  Record brief = record_;
  brief.history = {};
  brief.files.clear();
  brief.directories.clear();
  brief.outward_links.clear();
  return brief;
}

void Historian::Refresh() {
  const MutexLock lock(mutex_);
  Sample();
  LookUpFiles();
}

void Historian::Stop() {
  Refresh();
  const MutexLock lock(mutex_);
  stopped_ = true;
  thread_.request_stop();
}

void Historian::Run(const std::stop_token& stop) {
  std::condition_variable_any never;
  for (MutexLock lock(mutex_); !stop.stop_requested();) {
    if (Sample()) {
      never.wait_for(lock, stop, std::min(record_.history.step, kLongestBusyPause), [] { return false; });
    } else if (!stopped_) {
      const uint64_t seen = last_.totals.requests;
      lock.unlock();
      meter_.AwaitRequest(seen, kLongestIdlePause, stop);
      lock.lock();
    }
  }
}

Historian::Reading Historian::Read(Instant now) const {
  Reading reading{.totals = meter_.Read(now),
                  .fetched_bytes = tree_.read_bytes,
                  .landed_bytes = tree_.written_bytes,
                  .backing_requests = tree_.root().requests(),
                  .dirty_bytes = hierarchy_.dirty_bytes()};
  for (size_t at = 0; at < hierarchy_.size(); ++at) {
    const placement::Tier& tier = hierarchy_[at];
    const uint64_t used = tier.used_bytes();
    reading.tiers.push_back({.used_bytes = used - std::min<uint64_t>(used, tier.retired_bytes),
                             .dirty_bytes = tier.dirty_bytes,
                             .limit_bytes = tier.limit_bytes});
  }
  return reading;
}

bool Historian::Sample() {
  const Instant now = Clock::Now();
  const Duration lasted = now - began_ - record_.age;
  if (stopped_ || lasted <= Duration()) return false;
  Reading reading = Read(now);
  const auto rate = [&](auto after, auto before) {
    return static_cast<uint64_t>(static_cast<double>(after - before) / Seconds(lasted));
  };
  Stretch stretch{
      .read_bytes = rate(reading.totals.read_bytes, last_.totals.read_bytes),
      .written_bytes = rate(reading.totals.written_bytes, last_.totals.written_bytes),
      .fetched_bytes = rate(reading.fetched_bytes, last_.fetched_bytes),
      .landed_bytes = rate(reading.landed_bytes, last_.landed_bytes),
      .blocked_ns = rate(reading.totals.blocked.all().count(), last_.totals.blocked.all().count()),
      .requests = rate(reading.totals.requests, last_.totals.requests),
      .backing_requests = rate(reading.backing_requests, last_.backing_requests)};
  NoteTiers(reading, lasted, stretch);
  NoteLanding(reading, lasted);
  if (reading.totals != last_.totals) NoteFiles();
  if (const meter::WorkByFile work = meter_.TakeWork(); whereabouts_) whereabouts_->Add(work);
  record_.age += lasted;
  record_.totals = reading.totals;
  record_.history.Extend(record_.age, stretch);
  std::swap(last_, reading);
  return last_ != reading || last_.dirty_bytes > 0;
}

// Each of the two readings stands for half of the time between them.
void Historian::NoteTiers(const Reading& reading, Duration lasted, Stretch& stretch) {
  for (size_t at = 0; at < reading.tiers.size(); ++at) {
    const Reading::Tier& before = last_.tiers[at];
    const Reading::Tier& after = reading.tiers[at];
    stretch.tiers.push_back({.used_bytes = std::midpoint(before.used_bytes, after.used_bytes),
                             .dirty_bytes = std::midpoint(before.dirty_bytes, after.dirty_bytes)});
    TierHistory& tier = record_.history.tiers[at];
    for (const Reading::Tier& seen : {before, after}) {
      tier.peak_bytes = std::max(tier.peak_bytes, seen.used_bytes);
      if (static_cast<double>(seen.used_bytes) <= kFullFrom * static_cast<double>(seen.limit_bytes)) continue;
      tier.full += lasted / 2;
      if (tier.in_memory && seen.limit_bytes < tier.capacity_bytes) tier.squeezed += lasted / 2;
    }
  }
}

// Time in which nothing landed says little of the speed: the trigger may not have fired.
void Historian::NoteLanding(const Reading& reading, Duration lasted) {
  if (reading.landed_bytes == last_.landed_bytes) return;
  const double kept = std::exp(-Seconds(lasted) / kLandingFadeSeconds);
  landing_bytes_ = (kept * landing_bytes_) + static_cast<double>(reading.landed_bytes - last_.landed_bytes);
  landing_seconds_ = (kept * landing_seconds_) + Seconds(lasted);
  record_.landing_bytes_per_second = static_cast<uint64_t>(landing_bytes_ / landing_seconds_);
}

// Names are looked up as the run goes, since a checkpoint is often gone by its end.
void Historian::NoteFiles() {
  std::vector<HotFile> files;
  for (const meter::FileUse& use : meter_.BusiestFiles(Record::kMostFiles)) {
    const auto known =
        std::ranges::find(record_.files, use.file, [](const HotFile& it) { return it.use.file; });
    HotFile& file = files.emplace_back(known == record_.files.end() ? HotFile() : std::move(*known));
    file.use = use;
    if (whereabouts_ && !file.removed) whereabouts_->Name(file);
  }
  record_.files = std::move(files);
}

void Historian::LookUpFiles() {
  if (!stopped_ && whereabouts_) whereabouts_->Describe(record_);
}

}  // namespace tierfs::insight
