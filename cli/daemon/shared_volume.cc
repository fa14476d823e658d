#include "cli/daemon/shared_volume.h"

#include "base/env/blocking.h"
#include "cli/errors.h"

namespace tierfs::cli {
namespace {

constexpr size_t kFilesPerReply = 256;
constexpr size_t kSegmentsPerReply = 4096;

// While it lives, the core's long waits on this thread end when the client goes away.
class ClientWatch final : public BlockingObserver {
 public:
  explicit ClientWatch(const Connection& client) : client_(client) { SetBlockingObserver(this); }
  ~ClientWatch() override { SetBlockingObserver(nullptr); }

  void AboutToBlock() override {}
  bool Interrupted() override { return client_.PeerGone(); }

 private:
  const Connection& client_;
};

}  // namespace

Result<SharedVolume::Guard> SharedVolume::Use() {
  Guard guard(mutex_);
  if (volume_ == nullptr) return Fail(ESHUTDOWN, "the mount has just ended, and all of its data has landed");
  return guard;
}

Result<fs::VolumeStatus> SharedVolume::Status() {
  const Guard guard = TRY(Use());
  return volume_->Status();
}

Result<DrainReport> SharedVolume::Drain(const fs::FlushRequest& request, const OnProgress& on_progress) {
  const Guard guard = TRY(Use());
  std::vector<fs::Problem> open;
  const fs::FlushOutcome outcome = TRY(volume_->Flush(request, on_progress, &open));
  DrainReport report{
      .landed = outcome.landed, .volume = volume_->Status(), .failed_pipelines = outcome.failed_pipelines};
  constexpr size_t kMostOpenNamed = 1000;
  report.volume.problem_count += open.size();
  open.resize(std::min(open.size(), kMostOpenNamed));
  report.volume.problems.insert(report.volume.problems.end(), open.begin(), open.end());
  return report;
}

Result<fs::StageOutcome> SharedVolume::Stage(
    const fs::StageRequest& request, const std::function<bool(const fs::StageProgress&)>& on_progress) {
  const Guard guard = TRY(Use());
  Result<fs::StageOutcome> outcome = volume_->Stage(request, [&](const fs::StageProgress& progress) {
    return !closing_.stop_requested() && on_progress(progress);
  });
  if (outcome.code() == ECANCELED) return Fail(ESHUTDOWN, "the mount ended before the command was done");
  return outcome;
}

Result<> SharedVolume::SendLocations(const std::string& path, const Connection& client) {
  const Guard guard = TRY(Use());
  const ClientWatch watch(client);
  Locations batch;
  for (const fs::TierStatus& tier : volume_->Status().tiers) batch.tier_names.push_back(tier.name);
  Result<> sent;
  const auto send = [&] {
    if (sent) sent = client.Send(Encode(Reply(batch)), closing_.get_token());
    batch.files.clear();
  };
  TRY(volume_->Where(path, [&](const fs::FileLocation& file) {
    batch.files.push_back(file);
    if (batch.files.size() == kFilesPerReply) send();
  }));
  batch.last = true;
  send();
  return sent;
}

Result<> SharedVolume::SendHeat(const std::string& path, const Connection& client) {
  const Guard guard = TRY(Use());
  const ClientWatch watch(client);
  HeatBatch batch;
  size_t segments = 0;
  Result<> sent;
  const auto send = [&] {
    if (sent) sent = client.Send(Encode(Reply(batch)), closing_.get_token());
    batch.parts.clear();
    segments = 0;
  };
  TRY(volume_->Heatmap(path, [&](const fs::FileHeat& file) {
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
  return sent;
}

void SharedVolume::Hurry() {
  const Guard guard(mutex_, std::try_to_lock);
  if (guard.owns_lock() && volume_ != nullptr) volume_->Hurry();
}

Result<std::vector<fs::TierStatus>> SharedVolume::Close() {
  closing_.request_stop();
  const std::scoped_lock lock(mutex_);
  std::vector<fs::TierStatus> tiers = TRY(volume_->Close());
  volume_.reset();
  return tiers;
}

}  // namespace tierfs::cli
