#pragma once

#include <filesystem>
#include <memory>
#include <span>

#include "cluster/admin/job_protocol.h"

namespace tierfs::cluster {

// What rank 0 is besides a node: the volume that has the job's names and decides what lands when. It uses
// every rank's Node, so it is made after them and ends before them.
class Head {
 public:
  // `options` are the node's. Its own records are in the folder "names" of their state folder.
  static Result<std::unique_ptr<Head>> Open(RpcEndpoint& rpc, const fs::VolumeOptions& options);
  // Carries on from those records, over nodes that were opened for a recovery.
  static Result<std::unique_ptr<Head>> Reopen(RpcEndpoint& rpc, const fs::VolumeOptions& options);
  // In place of records that are gone. `vanished` are the ranks whose state is.
  static Result<std::unique_ptr<Head>> Rebuild(RpcEndpoint& rpc, const fs::VolumeOptions& options,
                                               std::span<const Rank> vanished);
  static std::filesystem::path FolderIn(const std::filesystem::path& state) { return state / "names"; }
  ~Head();

  placement::Engine& engine();

  Result<Drained> Drain(const fs::FlushRequest& request,
                        const std::function<bool(const fs::FlushProgress&)>& on_progress);
  // For when no node is mounted: drops scratch and drains. If all lands, it removes its records, and only the
  // destructor may follow.
  Result<Drained> Finish(const fs::FlushRequest& request,
                         const std::function<bool(const fs::FlushProgress&)>& on_progress);

 private:
  struct Parts;
  static Result<std::unique_ptr<Head>> Start(RpcEndpoint& rpc, fs::VolumeOptions options, bool serving);
  explicit Head(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace tierfs::cluster
