#include "daemon/closer.h"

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
  const Result<DrainReport> drained =
      any_mounted_ ? admin_.Drain(request.drain, asker) : DrainReport{.landed = true};
  const bool may_unmount =
      drained ? drained->landed || OnlyOpenFilesRemain(*drained) : drained.code() == ESHUTDOWN;
  if (!may_unmount && !(drained && request.gives_up)) {
    Tell(asker, drained);
    return;
  }

  MutexLock lock(mutex_);
  if (const std::optional<Result<DrainReport>> ended = ended_) {
    lock.unlock();
    Tell(asker, *ended);
    return;
  }
  const Result<Attempt> attempt = TakeDown(request);
  if (attempt && (attempt->hindrances.empty() || !may_unmount)) {
    End(may_unmount ? Finish(request.drain, asker) : drained, attempt->time, asker);
    return;
  }
  lock.unlock();
  Tell(asker, attempt ? StayBusy(request.drain, *attempt, asker) : attempt.error());
}

bool Closer::NoteUnmounted(Rank rank) {
  const MutexLock lock(mutex_);
  unmounted_.insert(rank);
  any_mounted_ = unmounted_.size() < ranks_.size();
  return !any_mounted_ && !ended_;
}

void Closer::Exit(int status) {
  for (Rank rank = 0; rank < ranks_.size(); ++rank) ranks_.Tell(rank, kExit, status);
}

Result<Closer::Attempt> Closer::TakeDown(const UnmountRequest& request) {
  const Instant began = Clock::Now();
  const std::vector<Hindrance> answers =
      TRY(ranks_.CallEach(0, ranks_.size(), kTakeDown, request.busy_patience, request.gives_up));
  Attempt attempt{.time = Clock::Now() - began};
  for (Rank rank = 0; rank < answers.size(); ++rank) {
    const bool gone = answers[rank].holders.empty() && answers[rank].refusal.empty();
    if (!gone) attempt.hindrances.push_back(answers[rank]);
    if (gone && request.gives_up) unmounted_.insert(rank);
  }
  if (!attempt.hindrances.empty() && !request.gives_up) TRY(ranks_.CallEach(0, ranks_.size(), kMountAgain));
  return attempt;
}

Result<DrainReport> Closer::Finish(const fs::FlushRequest& request, const Asker& asker) {
  DrainReport report = TRY(admin_.Finish(request, asker, before_closing_));
  if (!report.landed) return report;
  // Rank 0 comes last, since its mark vouches for the others'.
  TRY(ranks_.CallEach(1, ranks_.size(), kVacate));
  TRY(ranks_.Call(0, kVacate));
  return report;
}

void Closer::End(Result<DrainReport> report, Duration busy_time, const Asker& asker) {
  LogIfFailed(report);
  LogInfo("ending; {}", report && report->landed ? "all has landed" : "some data has not landed");
  if (report) std::tie(report->fate, report->busy_time) = std::pair(DrainReport::Fate::kEnded, busy_time);
  ended_ = report;
  Tell(asker, report);
  Exit(ExitStatusAfter(report));
}

Result<DrainReport> Closer::StayBusy(const fs::FlushRequest& request, const Attempt& attempt,
                                     const Asker& asker) {
  // While we waited, those who use the mount may have written more.
  DrainReport busy = TRY(admin_.Drain(request, asker));
  busy.fate = DrainReport::Fate::kBusy;
  busy.busy_time = attempt.time;
  for (const Hindrance& hindrance : attempt.hindrances) {
    if (!hindrance.holders.empty()) busy.holders.push_back(hindrance.holders);
    if (busy.refusal.empty()) busy.refusal = hindrance.refusal;
  }
  return busy;
}

void Closer::Tell(const Asker& asker, Result<DrainReport> report) {
  if (Result<insight::Record> record = report ? history_.Take(insight::Detail::kWhole) : report.error())
    report->record = *std::move(record);
  std::ignore = asker.Tell(report ? Reply(*report) : Reply(report.error()), {});
}

}  // namespace tierfs::cli
