#pragma once

#include <filesystem>
#include <memory>

#include "fs/sharing.h"
#include "fs/volume.h"
#include "net/rpc_endpoint.h"
#include "placement/engine.h"

namespace tierfs::cluster {

// One rank's share of a job: its tiers, the files that it owns, and its view of the file system. It serves
// other ranks from the start, and can be used once all are open and rank 0 has its Head.
class Node {
 public:
  // Its records are in the folder "parts" of the options' state folder, which has none, or those that were
  // kept.
  static Result<std::unique_ptr<Node>> Open(RpcEndpoint& rpc, const fs::VolumeOptions& options,
                                            const std::string& host);
  // For a recovery, with what the records there hold, which may be nothing. Of the options, the tiers are not
  // used, and the backing directory only if there are no records.
  static Result<std::unique_ptr<Node>> Reopen(RpcEndpoint& rpc, const fs::VolumeOptions& options);
  static std::filesystem::path FolderIn(const std::filesystem::path& state) { return state / "parts"; }
  ~Node();

  placement::Engine& engine();

  fs::FileSystem& file_system();
  fs::Sharing& sharing();
  void SetKernelPages(fs::KernelPages* pages);
  // Publishes what has been written here, through mappings too.
  Result<> CollectWrites();
  // For when the mount is gone: publishes and closes the files that the kernel never released.
  void ReleaseAll();

  // Removes the pools and the records, or leaves their clean data for the next job. Only the destructor may
  // follow.
  Result<> Close(bool keeps = false);

 private:
  struct Members;
  explicit Node(std::unique_ptr<Members> members);

  std::unique_ptr<Members> members_;
};

}  // namespace tierfs::cluster
