#include "cluster/admin/job_service.h"

#include <numeric>

#include "base/log.h"
#include "fs/admin/tree_walk.h"

namespace tierfs::cluster {
namespace {

constexpr size_t kMostOpenNamed = 1000;
constexpr size_t kMostProblems = 5000;

void Add(fs::VolumeStatus& job, fs::VolumeStatus node) {
  using Status = fs::VolumeStatus;
  for (const auto field :
       {&Status::dirty_bytes, &Status::backing_read_bytes, &Status::backing_written_bytes,
        &Status::backing_requests, &Status::problem_count, &Status::scratch_bytes, &Status::hit_bytes,
        &Status::miss_bytes, &Status::promoted_bytes, &Status::demoted_bytes}) {
    job.*field += node.*field;
  }
  using Prefetch = fs::PrefetchStatus;
  for (const auto field :
       {&Prefetch::fetched_bytes, &Prefetch::used_bytes, &Prefetch::wasted_bytes, &Prefetch::dropped_events})
    job.prefetch.*field += node.prefetch.*field;
  for (fs::Problem& problem : node.problems) {
    problem.message = fmt::format("rank {}: {}", job.nodes.size(), problem.message);
    if (job.problems.size() < kMostProblems) job.problems.push_back(std::move(problem));
  }
  job.nodes.push_back(std::move(node.nodes.front()));
}

}  // namespace

JobService::JobService(RpcEndpoint& rpc, fs::Volume& volume, RemoteTiers& tiers, NameService& names,
                       FileService& files, bool serving)
    : rpc_(rpc),
      volume_(volume),
      engine_(volume.core().engine),
      tiers_(tiers),
      names_(names),
      files_(files),
      serving_(serving),
      service_(rpc) {
  volume.core().steering.PublishWith([&rpc](const auto& some) -> Result<> {
    TRY(CallAll(rpc, kCollectWrites, some));
    return {};
  });
  service_.On(kJobStatus, this, &JobService::Status);
  service_.On(kNeedRoom, this, &JobService::NeedRoom);
  service_.On(kHurry, this, &JobService::Hurry);
  service_.On(kWhere, this, &JobService::Where);
  service_.On(kHeatmap, this, &JobService::Heatmap);
  service_.On(kStage, this, &JobService::Stage);
  service_.On(kDrain, [this](const fs::FlushRequest& request, Listener listener) {
    return Drain(request,
                 [&](const fs::FlushProgress& progress) { return Report(rpc_, listener, progress); });
  });
}

Result<fs::VolumeStatus> JobService::Status() {
  AboutToBlock();
  LogIfFailed(tiers_.Settle());
  fs::VolumeStatus status = volume_.Status();
  status.tiers.clear();
  if (serving_) {
    for (fs::VolumeStatus& node : TRY(CallAll(rpc_, kNodeStatus))) Add(status, std::move(node));
  } else {
    status.dirty_bytes = DirtyBytes();
  }
  return status;
}

uint64_t JobService::DirtyBytes() {
  if (serving_) {
    const Result<std::vector<uint64_t>> bytes = CallAll(rpc_, kDirtyBytes);
    return bytes ? std::reduce(bytes->begin(), bytes->end()) : 0;
  }
  uint64_t bytes = 0;
  LogIfFailed(engine_.layouts.ForEach([&](const metad::Layout& layout) -> Result<> {
    bytes += layout.far.extents.dirty_bytes();
    return {};
  }));
  return bytes;
}

Result<Drained> JobService::Drain(const fs::FlushRequest& request, const OnProgress& on_progress) {
  AboutToBlock();
  if (serving_) TRY(CallAll(rpc_, kCollectWrites, fs::NamedFiles(volume_.file_system(), request.paths)));
  const uint64_t at_start = on_progress ? DirtyBytes() : 0;
  const auto tell = [&](fs::FlushProgress progress) {
    if (!on_progress) return true;
    const uint64_t dirty = DirtyBytes();
    progress.bytes_left = std::min(dirty, progress.most_bytes);
    progress.bytes_landed = at_start - std::min(at_start, dirty);
    return on_progress(progress);
  };
  std::vector<fs::Problem> open;
  const fs::FlushOutcome outcome = TRY(volume_.Flush(request, tell, &open));
  Drained drained{.landed = outcome.landed, .status = TRY(Status())};
  drained.status.nodes.clear();
  drained.status.problem_count += open.size();
  open.resize(std::min(open.size(), kMostOpenNamed));
  drained.status.problems.insert(drained.status.problems.end(), open.begin(), open.end());
  return drained;
}

Result<> JobService::NeedRoom(Duration waited) {
  // The room may be taken by what any node has not published, or by replaced files.
  if (gatherings_.Pass()) {
    for (Rank rank = 0; rank < rpc_.size(); ++rank) Tell(rpc_, rank, kPublishAll);
    names_.ForgetReplaced();
  }
  return engine_.allocator.NoteFarWait(waited);
}

Result<> JobService::Hurry() {
  volume_.Hurry();
  for (Rank rank = 0; rank < rpc_.size(); ++rank) Tell(rpc_, rank, kPublishEagerly);
  return {};
}

}  // namespace tierfs::cluster
