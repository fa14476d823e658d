#include "cli/daemon/admin.h"

namespace tierfs::cli {
namespace {

// A client that has left needs no answer.
Result<> AnswerWith(const Asker& asker, const Reply& reply) {
  std::ignore = asker.Tell(reply, {});
  return {};
}

}  // namespace

void Admin::Answer(const Request& request, const Asker& asker) {
  const Result<> served = std::visit([&](const auto& body) { return this->Serve(body, asker); }, request);
  if (!served) std::ignore = AnswerWith(asker, served.error());
}

Result<> Admin::Serve(const StatusRequest& /*request*/, const Asker& asker) {
  fs::VolumeStatus status = TRY(volume_.Status());
  return AnswerWith(asker, DaemonStatus{.volume = std::move(status)});
}

Result<> Admin::Serve(const InsightRequest& request, const Asker& asker) {
  Insight insight;
  insight.status.volume = TRY(volume_.Status());
  insight.record = TRY(daemons_.TakeRecord(request.detail));
  return AnswerWith(asker, insight);
}

Result<> Admin::Serve(const WhereRequest& request, const Asker& asker) {
  return volume_.SendLocations(request.path, asker);
}

Result<> Admin::Serve(const HeatRequest& request, const Asker& asker) {
  return volume_.SendHeat(request.path, asker);
}

Result<> Admin::Serve(const fs::StageRequest& request, const Asker& asker) {
  daemons_.NoteOwnWork();
  const Result<fs::StageOutcome> outcome = volume_.Stage(request, asker);
  daemons_.NoteOwnWork();
  return AnswerWith(asker, TRY(outcome));
}

Result<> Admin::Serve(const fs::FlushRequest& request, const Asker& asker) {
  const auto goes_on = [&](const fs::FlushProgress& progress) { return asker.Show(progress); };
  return AnswerWith(asker, TRY(volume_.Drain(request, goes_on)));
}

Result<> Admin::Serve(const UnmountRequest& request, const Asker& asker) {
  closer_.Unmount(request, asker);
  return {};
}

}  // namespace tierfs::cli
