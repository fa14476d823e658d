#include "node/closer.h"

#include "base/log.h"
#include "cli/daemon/daemon_parts.h"
#include "cli/errors.h"
#include "node/job_record.h"

namespace tierfs::node {
namespace {

using cli::DrainReport;

DrainReport ReportOf(cluster::Drained drained) {
  return {.landed = drained.landed, .volume = std::move(drained.status)};
}

}  // namespace

Closer::Closer(const Context& context, cluster::Head& head, std::function<Result<>()> vacate)
    : context_(context), rpc_(context.rpc), head_(head), vacate_(std::move(vacate)), service_(rpc_) {
  service_.On(kUnmountedUnasked, this, &Closer::NoteUnmounted);
  service_.On(kJobRecord, this, &Closer::JobRecord);
  service_.On(kUnmount, [this](const cli::UnmountRequest& request, cluster::Listener listener) {
    return Unmount(request, [&](const fs::FlushProgress& progress) {
      return cluster::Report(rpc_, listener, progress);
    });
  });
}

Result<DrainReport> Closer::Unmount(const cli::UnmountRequest& request, const OnProgress& on_progress) {
  AboutToBlock();
  const MutexLock lock(mutex_);
  if (ended_) return *ended_;
  DrainReport report = ReportOf(TRY(head_.Drain(request.drain, on_progress)));
  const bool may_unmount = report.landed || cli::OnlyOpenFilesRemain(report);
  if (!may_unmount && !request.gives_up) return report;

  const Instant began = Clock::Now();
  const std::vector<Hindrance> hindrances = TRY(TakeDown(request));
  const Duration busy_time = Clock::Now() - began;
  report.busy_time = busy_time;
  if (!may_unmount) return Dismiss(false, WithRecord(std::move(report)));
  if (hindrances.empty()) {
    DrainReport last = TRY(End(request.drain, on_progress));
    if (last.landed) last.dropped_scratch_bytes = report.volume.scratch_bytes;
    last.busy_time = busy_time;
    return last;
  }
  if (!request.gives_up) TRY(CallAll(rpc_, kMountAgain));
  // While we waited, those who use the mount may have written more.
  report = ReportOf(TRY(head_.Drain(request.drain, on_progress)));
  report.fate = DrainReport::Fate::kBusy;
  for (const Hindrance& hindrance : hindrances) {
    if (!hindrance.holders.empty()) report.holders.push_back(hindrance.holders);
    if (report.refusal.empty()) report.refusal = hindrance.refusal;
  }
  report.busy_time = busy_time;
  return WithRecord(std::move(report));
}

Result<insight::Record> Closer::JobRecord(insight::Detail detail) {
  const MutexLock lock(head_mutex_);
  if (head_finishing_) return cli::Fail(ESHUTDOWN, "the mount has just ended");
  return GatherRecord(rpc_, head_, detail);
}

void Closer::WithHead(const std::function<void(cluster::Head&)>& use) {
  const MutexLock lock(head_mutex_);
  if (!head_finishing_) use(head_);
}

DrainReport Closer::WithRecord(DrainReport report) {
  if (Result<insight::Record> record = JobRecord(insight::Detail::kWhole)) report.record = *std::move(record);
  return report;
}

Result<std::vector<Hindrance>> Closer::TakeDown(const cli::UnmountRequest& request) {
  const std::vector<Hindrance> answers =
      TRY(CallAll(rpc_, kTakeDown, request.busy_patience, request.gives_up));
  std::vector<Hindrance> hindrances;
  for (Rank rank = 0; rank < answers.size(); ++rank) {
    const bool gone = answers[rank].holders.empty() && answers[rank].refusal.empty();
    if (!gone) hindrances.push_back(answers[rank]);
    if (gone && request.gives_up) unmounted_.insert(rank);
  }
  return hindrances;
}

// A node without a mount still holds bytes, so its daemon stays until the last mount has gone.
Result<> Closer::NoteUnmounted(Rank rank) {
  AboutToBlock();
  const MutexLock lock(mutex_);
  unmounted_.insert(rank);
  if (!ended_ && unmounted_.size() == rpc_.size()) LogIfFailed(End(context_.config().drain, {}));
  return {};
}

Result<DrainReport> Closer::End(const fs::FlushRequest& request, const OnProgress& on_progress) {
  // The names of scratch files, and then all names, end with the head.
  DrainReport report = WithRecord({});
  {
    const MutexLock lock(head_mutex_);
    head_finishing_ = true;
  }
  // With no mount to come back to, the drain goes on even if its client has left.
  const Result<cluster::Drained> drained = head_.Finish(request, [&](const fs::FlushProgress& progress) {
    if (on_progress) on_progress(progress);
    return true;
  });
  const bool landed = drained && drained->landed;
  LogIfFailed(UpdateRecord(rpc_, report.record));
  const Result<> vacated = landed ? Vacate() : Result<>();
  if (!drained) return Dismiss(false, drained.error());
  report.landed = landed;
  report.volume = drained->status;
  return Dismiss(landed, vacated ? Result<DrainReport>(std::move(report)) : vacated.error());
}

Result<> Closer::Vacate() {
  std::vector<cluster::Pending<Nothing>> calls;
  for (Rank rank = 1; rank < rpc_.size(); ++rank) calls.push_back(Begin(rpc_, rank, kVacate));
  TRY(WaitForAll(calls));
  return vacate_();
}

Result<DrainReport> Closer::Dismiss(bool landed, Result<DrainReport> outcome) {
  if (outcome) outcome->fate = DrainReport::Fate::kEnded;
  ended_ = outcome;
  LogInfo("ending; {}", landed ? "all has landed" : "some data has not landed");
  for (Rank rank = 0; rank < rpc_.size(); ++rank) Tell(rpc_, rank, kExit, landed);
  return outcome;
}

}  // namespace tierfs::node
