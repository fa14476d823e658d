#pragma once

#include "base/env/throttle.h"
#include "cluster/admin/job_protocol.h"
#include "cluster/metadata/file_service.h"
#include "cluster/metadata/name_service.h"

namespace tierfs::cluster {

// The commands that work on the whole job, on rank 0.
class JobService {
 public:
  using OnProgress = std::function<bool(const fs::FlushProgress&)>;

  // `serving` is false in a recovery, where the nodes only give up what they hold.
  JobService(RpcEndpoint& rpc, fs::Volume& volume, RemoteTiers& tiers, NameService& names, FileService& files,
             bool serving);

  // job_service.cc
  Result<Drained> Drain(const fs::FlushRequest& request, const OnProgress& on_progress);

 private:
  struct Found {
    std::string path;
    FileId file = metad::kNoFile;
    uint64_t size = 0;
  };
  // With what each rank holds of them.
  using OnBatch = std::function<Result<>(std::span<const Found>, const std::vector<Holdings>&)>;
  class Staging;

  // job_service.cc
  Result<fs::VolumeStatus> Status();
  uint64_t DirtyBytes();
  Result<> NeedRoom(Duration waited);
  Result<> Hurry();

  // job_service_visits.cc
  Result<> VisitAll(Errand errand, const std::string& path, const OnBatch& on_batch);
  Result<std::vector<Holdings>> Visit(Errand errand, std::span<const Found> files);
  Result<> Where(const std::string& path, Listener listener);
  Result<> Heatmap(const std::string& path, Listener listener);

  // job_service_stage.cc
  Result<fs::StageOutcome> Stage(const fs::StageRequest& request, Listener listener);

  RpcEndpoint& rpc_;
  fs::Volume& volume_;
  placement::Engine& engine_;
  RemoteTiers& tiers_;
  NameService& names_;
  FileService& files_;
  const bool serving_;
  // For telling the nodes to publish for the sake of room.
  Throttle gatherings_{std::chrono::milliseconds(100), Instant()};
  Service service_;
};

}  // namespace tierfs::cluster
