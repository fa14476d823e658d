#include "daemon/admin.h"

#include "cli/errors.h"

namespace tierfs::cli {
namespace {

constexpr size_t kFilesPerReply = 256;
constexpr size_t kSegmentsPerReply = 4096;

// A client that has left needs no answer.
Result<> AnswerWith(const Asker& asker, const Reply& reply) {
  std::ignore = asker.Tell(reply, {});
  return {};
}

}  // namespace

DrainReport ReportOf(fs::Drained drained) {
  return {.landed = drained.landed,
          .volume = std::move(drained.status),
          .kept = drained.kept,
          .failed_pipelines = drained.failed_pipelines,
          .dropped_scratch_bytes = drained.dropped_scratch_bytes};
}

Result<Admin::Guard> Admin::Use() {
  Guard guard(mutex_);
  if (closed_) return Fail(ESHUTDOWN, "the mount has just ended, and all of its data has landed");
  return guard;
}

Result<fs::VolumeStatus> Admin::Status() {
  const Guard guard = TRY(Use());
  return volume_.Status();
}

Result<DrainReport> Admin::Drain(const fs::FlushRequest& request, const Asker& asker) {
  const Guard guard = TRY(Use());
  return ReportOf(
      TRY(volume_.Drain(request, [&](const fs::FlushProgress& progress) { return asker.Show(progress); })));
}

Result<fs::StageOutcome> Admin::Stage(const fs::StageRequest& request, const Asker& asker) {
  const Guard guard = TRY(Use());
  const auto goes_on = [&](const fs::StageProgress& progress) {
    return !closing_.stop_requested() && asker.Show(progress);
  };
  Result<fs::StageOutcome> outcome = volume_.Stage(request, goes_on, asker.node());
  if (outcome.code() == ECANCELED) return Fail(ESHUTDOWN, "the mount ended before the command was done");
  return outcome;
}

Result<> Admin::Serve(const StatusRequest& /*request*/, const Asker& asker) {
  fs::VolumeStatus status = TRY(Status());
  return AnswerWith(asker, DaemonStatus{.volume = std::move(status)});
}

Result<> Admin::Serve(const InsightRequest& request, const Asker& asker) {
  Insight insight;
  insight.status.volume = TRY(Status());
  insight.record = TRY(history_.Take(request.detail));
  return AnswerWith(asker, insight);
}

Result<> Admin::Serve(const fs::FlushRequest& request, const Asker& asker) {
  return AnswerWith(asker, TRY(Drain(request, asker)));
}

Result<> Admin::Serve(const fs::StageRequest& request, const Asker& asker) {
  history_.own().Refresh();
  const Result<fs::StageOutcome> outcome = Stage(request, asker);
  history_.own().Refresh();
  return AnswerWith(asker, TRY(outcome));
}

Result<> Admin::Serve(const WhereRequest& request, const Asker& asker) {
  const Guard guard = TRY(Use());
  const auto watch = asker.Watch();
  Locations batch{.tier_names = TRY(volume_.TierNames())};
  bool heard = true;
  const auto send = [&] {
    heard = heard && asker.Tell(batch, closing_.get_token());
    batch.files.clear();
  };
  TRY(volume_.Where(request.path, [&](const fs::FileLocation& file) {
    batch.files.push_back(file);
    if (batch.files.size() == kFilesPerReply) send();
  }));
  batch.last = true;
  send();
  return {};
}

Result<> Admin::Serve(const HeatRequest& request, const Asker& asker) {
  const Guard guard = TRY(Use());
  const auto watch = asker.Watch();
  HeatBatch batch;
  size_t segments = 0;
  bool heard = true;
  const auto send = [&] {
    heard = heard && asker.Tell(batch, closing_.get_token());
    batch.parts.clear();
    segments = 0;
  };
  TRY(volume_.Heatmap(request.path, [&](const fs::FileHeat& file) {
    std::span rest(file.segments);
    do {
      const std::span part = rest.first(std::min(rest.size(), kSegmentsPerReply - segments));
      rest = rest.subspan(part.size());
      segments += part.size();
      batch.parts.push_back({.path = file.path, .size = file.size, .segments = {part.begin(), part.end()}});
      if (segments == kSegmentsPerReply || batch.parts.size() == kFilesPerReply) send();
    } while (!rest.empty());
  }));
  batch.last = true;
  send();
  return {};
}

void Admin::Hurry() {
  const Guard guard(mutex_, std::try_to_lock);
  if (guard.owns_lock() && !closed_) volume_.Hurry();
}

Result<DrainReport> Admin::Finish(const fs::FlushRequest& request, const Asker& asker,
                                  const std::function<void()>& before_closing) {
  history_.BeforeLastDrain();
  // With no mount to come back to, the drain goes on even if its client has left.
  const auto goes_on = [&](const fs::FlushProgress& progress) {
    std::ignore = asker.Show(progress);
    return true;
  };
  return ReportOf(TRY(volume_.Finish(request, goes_on, [&] {
    before_closing();
    closing_.request_stop();
    const std::scoped_lock lock(mutex_);
    closed_ = true;
  })));
}

}  // namespace tierfs::cli
