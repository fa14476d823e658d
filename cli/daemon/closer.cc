#include "cli/daemon/closer.h"

#include "base/log.h"
#include "cli/errors.h"
#include "cli/report/history/subject.h"

namespace tierfs::cli {
namespace {

// Such files land once they are closed, so only an unmount can tell whether they stand in the way.
bool OnlyOpenFilesRemain(const DrainReport& report) {
  return insight::HasProblem(report.volume, fs::Problem::Kind::kOpen) && !insight::IsHeldUp(report.volume);
}

int ExitStatusAfter(const Result<DrainReport>& report) {
  if (!report || !report->landed) return kExitNotLanded;
  return report->failed_pipelines == 0 ? kExitDone : kExitFailed;
}

}  // namespace

void Closer::Unmount(const UnmountRequest& request, const Asker& asker) {
  bool told = false;
  Result<DrainReport> report = TryToEnd(request, asker, told);
  if (!told) Tell(asker, std::move(report));
}

void Closer::Tell(const Asker& asker, Result<DrainReport> report) {
  if (Result<insight::Record> record = report ? daemons_.TakeRecord(insight::Detail::kWhole) : report.error())
    report->record = *std::move(record);
  std::ignore = asker.Tell(report ? Reply(*report) : Reply(report.error()), {});
}

bool Closer::NoteUnmounted(uint32_t node) {
  const MutexLock lock(mutex_);
  unmounted_.insert(node);
  any_mounted_ = unmounted_.size() < nodes_;
  return !any_mounted_ && !ended_;
}

Result<DrainReport> Closer::TryToEnd(const UnmountRequest& request, const Asker& asker, bool& told) {
  const auto drain = [&] {
    return volume_.Drain(request.drain,
                         [&](const fs::FlushProgress& progress) { return asker.Show(progress); });
  };
  Result<DrainReport> report = any_mounted_ ? drain() : DrainReport{.landed = true};
  if (!report && report.code() != ESHUTDOWN) return report;
  const bool may_unmount = !report || report->landed || OnlyOpenFilesRemain(*report);
  if (!may_unmount && !request.gives_up) return report;

  MutexLock lock(mutex_);
  if (ended_) return *ended_;
  const Instant began = Clock::Now();
  const std::vector<Hindrance> hindrances = TRY(TakeDown(request));
  const Duration busy_time = Clock::Now() - began;
  if (hindrances.empty() || !may_unmount) {
    if (may_unmount) report = Finish(request.drain, asker);
    LogIfFailed(report);
    LogInfo("ending; {}", report && report->landed ? "all has landed" : "some data has not landed");
    if (report) std::tie(report->fate, report->busy_time) = std::pair(DrainReport::Fate::kEnded, busy_time);
    ended_ = report;
    Tell(asker, report);
    told = true;
    daemons_.Exit(ExitStatusAfter(report));
    return report;
  }
  if (!request.gives_up) TRY(daemons_.MountAgain());
  lock.unlock();

  // While we waited, those who use the mount may have written more.
  DrainReport busy = TRY(drain());
  busy.fate = DrainReport::Fate::kBusy;
  busy.busy_time = busy_time;
  for (const Hindrance& hindrance : hindrances) {
    if (!hindrance.holders.empty()) busy.holders.push_back(hindrance.holders);
    if (busy.refusal.empty()) busy.refusal = hindrance.refusal;
  }
  return busy;
}

Result<std::vector<Hindrance>> Closer::TakeDown(const UnmountRequest& request) {
  const std::vector<Hindrance> answers = TRY(daemons_.TakeDown(request.busy_patience, request.gives_up));
  std::vector<Hindrance> hindrances;
  for (uint32_t node = 0; node < answers.size(); ++node) {
    const bool gone = answers[node].holders.empty() && answers[node].refusal.empty();
    if (!gone) hindrances.push_back(answers[node]);
    if (gone && request.gives_up) unmounted_.insert(node);
  }
  return hindrances;
}

Result<DrainReport> Closer::Finish(const fs::FlushRequest& request, const Asker& asker) {
  daemons_.BeforeLastDrain();
  // With no mount to come back to, the drain goes on even if its client has left.
  const auto goes_on = [&](const fs::FlushProgress& progress) {
    std::ignore = asker.Show(progress);
    return true;
  };
  DrainReport report = TRY(volume_.Finish(request, goes_on, [this] { daemons_.BeforeClosing(); }));
  if (report.landed) TRY(daemons_.Vacate());
  return report;
}

}  // namespace tierfs::cli
