#pragma once

#include "base/env/throttle.h"
#include "base/env/ticker.h"
#include "cluster/admin/admin_protocol.h"
#include "cluster/metadata/file_service.h"
#include "cluster/metadata/name_service.h"
#include "cluster/metadata/remote_tiers.h"
#include "fs/file_system.h"
#include "metad/layout/layouts.h"
#include "placement/cache/allocator.h"
#include "placement/cache/hierarchy.h"

namespace tierfs::cluster {

// Joins the volume on rank 0 to the job's nodes: serves them its names and files, and gives it their bytes.
class RemoteData final : public fs::DataService {
 public:
  struct Parts {
    metad::Layouts& layouts;
    placement::Hierarchy& hierarchy;
    placement::Allocator& allocator;
    RemoteTiers& tiers;
    fs::FileSystem& client;
  };

  // The client is rank 0's own. In a recovery, the nodes also hold bytes that never were part of a file.
  RemoteData(RpcEndpoint& rpc, const Parts& parts, const NameService::Parts& names,
             const FileService::Parts& files, bool recovers);

  fs::FileSystem& client() override { return parts_.client; }
  Result<> TakeWrites() override;
  Result<> CollectWrites(const std::optional<std::vector<InodeId>>& files) override;
  Result<std::vector<fs::Holdings>> Visit(const fs::Errand& errand,
                                          std::span<const fs::FoundFile> files) override;
  Result<placement::Loader::Loaded> Load(const metad::LayoutPtr& layout, const fs::LoadOrder& order) override;
  Result<> FollowPolicies(std::span<const InodeId> files, std::optional<Range> unpinned) override;
  Result<> Announce(Rank node, uint64_t plan, InodeId file, std::span<const Range> ranges) override;
  Result<> Withdraw(Rank node, uint64_t plan) override;
  Flow flow() override;
  void AddTo(fs::VolumeStatus& status) override;
  void Hurry() override;
  Result<> Stop(bool keeps) override;

  // Waits for the nodes' requests, and takes no more.
  void EndServices();

 private:
  // Calls every node with `first`, and its own view of the files.
  template <typename Reply, typename First>
  Result<std::vector<Reply>> CallAbout(std::span<const fs::FoundFile> files,
                                       Method<Reply, First, std::vector<Subject>> method, const First& first);
  // Process ids repeat from node to node, and plans are numbered by them.
  [[nodiscard]] uint64_t PlanOf(Rank node, uint64_t plan) const { return (plan * rpc_.size()) + node; }
  Result<> NeedRoom(Duration waited);

  RpcEndpoint& rpc_;
  const Parts parts_;
  const bool recovers_;
  std::optional<NameService> names_;
  std::optional<FileService> files_;
  std::optional<Ticker> ticker_;
  // For telling the nodes to publish for the sake of room.
  Throttle gatherings_{std::chrono::milliseconds(100), Instant()};
  Service service_;
};

}  // namespace tierfs::cluster
