#include "cli/job/run_account.h"

#include <algorithm>

#include "base/units.h"
#include "cli/control/client.h"
#include "cli/errors.h"
#include "cli/job/node_words.h"
#include "cli/output/output_file.h"
#include "cli/paths.h"
#include "cli/patience.h"
#include "cli/report/views.h"

namespace tierfs::cli {
namespace {

Result<> CheckPlaceOfReport(const Invocation& invocation) {
  const Config& config = invocation.config;
  const Path report = TRY(Resolve(config.report));
  const Path backing = TRY(Resolve(invocation.operands[0]));
  const Path mountpoint = TRY(Resolve(ForRank(invocation.operands[1], 0)));
  if (IsReachedThrough(report, mountpoint) && !IsReachedThrough(mountpoint, backing)) {
    return Fail(kWrongUsage,
                "the report {} is inside the mount, which is gone when it is written; give a file "
                "outside it, or in the backing directory",
                report.native());
  }
  if (AreSameFile(report, config.file) || AreSameFile(report, config.trace) ||
      (!config.state.empty() && IsReachedThrough(report, TRY(Resolve(ForRank(config.state, 0)))))) {
    return Fail(kWrongUsage,
                "the report {} would overwrite the configuration, the trace or the state; give another file",
                report.native());
  }
  return {};
}

Result<int> StatusOfRun(const Result<int>& job_status, int drain_status) {
  if (drain_status == kExitDone) return job_status;
  if (!job_status) SayLine(job_status.error().Message());
  if (job_status && *job_status != 0) Say("the command itself ended with status {}", *job_status);
  return drain_status;
}

}  // namespace

Result<RunAccount> RunAccount::Plan(const Invocation& invocation) {
  const Path& report = invocation.config.report;
  if (report.empty() || report == kStandardOutput) return RunAccount(invocation, report);
  TRY(CheckPlaceOfReport(invocation));
  return RunAccount(invocation, report.is_absolute() ? report : TRY(Resolve(".")) / report);
}

Result<> RunAccount::CheckWritable() const { return report_.empty() ? Result<>() : CheckOutputFile(report_); }

void RunAccount::NoteJobStart(const DaemonStatus& daemon) {
  daemon_ = daemon;
  job_began_ = Clock::Now();
}

void RunAccount::NoteJobEnd(const Result<int>& status) {
  job_status_ = status;
  run_.job_time = Clock::Now() - job_began_;
}

void RunAccount::NoteDrain(const Result<DrainReport>& report) {
  run_.drain_time = Clock::Now() - job_began_ - run_.job_time;
  if (report && report->record.nodes > 0) {
    run_.drain_time -= std::min(report->busy_time, run_.drain_time);
    run_.still_in_use = report->fate == DrainReport::Fate::kBusy && report->refusal.empty();
    run_.dropped_scratch_bytes = report->dropped_scratch_bytes;
    daemon_.volume = report->volume;
    subject_ = SubjectOf(daemon_, report->record);
  } else if (report.code() == ECANCELED) {
    if (auto asked = AskSubject(daemon_.state, insight::Detail::kWhole, std::chrono::seconds(2)))
      subject_ = *std::move(asked);
  }
}

Result<int> RunAccount::Close(int drain_status) {
  // A drain fails only by a pipeline, and then all has landed.
  const bool pipeline_failed = drain_status == kExitFailed;
  const bool job_failed = !job_status_ || *job_status_ != 0;
  Result<int> status = pipeline_failed && job_failed ? job_status_ : StatusOfRun(job_status_, drain_status);
  if (!job_status_) return status;
  if (!subject_) {
    if (!report_.empty()) Say("no report: the daemon has ended without giving its figures");
    return status;
  }
  const bool drained = drain_status == kExitDone || pipeline_failed;
  run_.command = invocation_.job;
  run_.status = *job_status_;
  run_.results_owed = drained && insight::HasProblem(subject_->volume, fs::Problem::Kind::kOpen);
  run_.landed = drained && !run_.results_owed;
  run_.in_scratch_mode = invocation_.config.placement.mode == placement::Mode::kScratch;
  subject_->run = run_;
  if (const Result<> saved = SaveReport(); !saved) Say("no report: {}", saved.error().Message());
  if (!invocation_.config.quiet) {
    for (const std::string& line : insight::Summarize(*subject_)) SayLine(line);
  }
  return status;
}

// The report may be bound for the very backing directory that the drain gave up on.
Result<> RunAccount::SaveReport() const {
  if (report_.empty()) return {};
  std::string page = insight::Page(*subject_, std::time(nullptr));
  if (report_ == kStandardOutput) return Print(page);
  const Duration patience = invocation_.config.drain.timeout;
  if (auto saved =
          WithPatience(patience, [path = report_, text = std::move(page)] { return SaveOutput(path, text); }))
    return *saved;
  return Fail(ETIMEDOUT, "cannot write {}: no answer for {}", report_.native(), FormatDuration(patience));
}

}  // namespace tierfs::cli
