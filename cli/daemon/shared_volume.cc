#include "cli/daemon/shared_volume.h"

#include "cli/errors.h"

namespace tierfs::cli {
namespace {

constexpr size_t kFilesPerReply = 256;
constexpr size_t kSegmentsPerReply = 4096;

}  // namespace

DrainReport ReportOf(fs::Drained drained) {
  return {.landed = drained.landed,
          .volume = std::move(drained.status),
          .kept = drained.kept,
          .failed_pipelines = drained.failed_pipelines,
          .dropped_scratch_bytes = drained.dropped_scratch_bytes};
}

Result<SharedVolume::Guard> SharedVolume::Use() {
  Guard guard(mutex_);
  if (closed_) return Fail(ESHUTDOWN, "the mount has just ended, and all of its data has landed");
  return guard;
}

Result<fs::VolumeStatus> SharedVolume::Status() {
  const Guard guard = TRY(Use());
  return volume_.Status();
}

Result<DrainReport> SharedVolume::Drain(const fs::FlushRequest& request, const fs::OnProgress& on_progress) {
  const Guard guard = TRY(Use());
  return ReportOf(TRY(volume_.Drain(request, on_progress)));
}

Result<fs::StageOutcome> SharedVolume::Stage(const fs::StageRequest& request, const Asker& asker) {
  const Guard guard = TRY(Use());
  const auto goes_on = [&](const fs::StageProgress& progress) {
    return !closing_.stop_requested() && asker.Show(progress);
  };
  Result<fs::StageOutcome> outcome = volume_.Stage(request, goes_on, asker.node());
  if (outcome.code() == ECANCELED) return Fail(ESHUTDOWN, "the mount ended before the command was done");
  return outcome;
}

Result<> SharedVolume::SendLocations(const std::string& path, const Asker& asker) {
  const Guard guard = TRY(Use());
  const auto watch = asker.Watch();
  Locations batch{.tier_names = TRY(volume_.TierNames())};
  bool heard = true;
  const auto send = [&] {
    heard = heard && asker.Tell(batch, closing_.get_token());
    batch.files.clear();
  };
  TRY(volume_.Where(path, [&](const fs::FileLocation& file) {
    batch.files.push_back(file);
    if (batch.files.size() == kFilesPerReply) send();
  }));
  batch.last = true;
  send();
  return {};
}

Result<> SharedVolume::SendHeat(const std::string& path, const Asker& asker) {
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
  TRY(volume_.Heatmap(path, [&](const fs::FileHeat& file) {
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

void SharedVolume::Hurry() {
  const Guard guard(mutex_, std::try_to_lock);
  if (guard.owns_lock() && !closed_) volume_.Hurry();
}

Result<DrainReport> SharedVolume::Finish(const fs::FlushRequest& request, const fs::OnProgress& on_progress,
                                         const std::function<void()>& before_closing) {
  return ReportOf(TRY(volume_.Finish(request, on_progress, [&] {
    before_closing();
    closing_.request_stop();
    const std::scoped_lock lock(mutex_);
    closed_ = true;
  })));
}

}  // namespace tierfs::cli
