#pragma once

#include <filesystem>
#include <memory>
#include <span>

#include "cluster/node.h"

namespace tierfs::cluster {

// What rank 0 is besides a node: the volume that has the job's names and decides what lands when. It uses
// every rank's Node, so it is made after them and ends before them.
class Head {
 public:
  // `node` is rank 0's own, and `options` are that one's. Its records are in the folder "names" of their
  // state folder, which has none, or those that were kept.
  static Result<std::unique_ptr<Head>> Open(RpcEndpoint& rpc, Node& node, const fs::VolumeOptions& options);
  // Carries on from those records, over nodes that were opened for a recovery.
  static Result<std::unique_ptr<Head>> Reopen(RpcEndpoint& rpc, Node& node, const fs::VolumeOptions& options);
  // In place of records that are gone. `vanished` are the ranks whose state is.
  static Result<std::unique_ptr<Head>> Rebuild(RpcEndpoint& rpc, Node& node, const fs::VolumeOptions& options,
                                               std::span<const Rank> vanished);
  static std::filesystem::path FolderIn(const std::filesystem::path& state) { return state / "names"; }
  ~Head();

  fs::Volume& volume();

 private:
  struct Parts;
  static Result<std::unique_ptr<Head>> Start(RpcEndpoint& rpc, Node& node, fs::VolumeOptions options,
                                             bool recovers);
  explicit Head(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace tierfs::cluster
