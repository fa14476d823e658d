#pragma once

#include "base/env/mutex.h"
#include "cluster/protocol.h"
#include "fs/core.h"

namespace tierfs::cluster {

// Serves the job's names and attributes from the volume on rank 0.
class NameService final : private fs::KernelCache {
 public:
  NameService(RpcEndpoint& rpc, fs::Core& core);
  ~NameService() override;

  // A file that a rename has replaced stays for a while, since a node may be between its lookup and its open.
  // This ends that for those which were there at the last call.
  void ForgetReplaced();

 private:
  // No node caches any of these.
  void ForgetName(InodeId /*parent*/, const std::string& /*name*/) override {}
  void ForgetAttributes(InodeId /*inode*/) override {}
  void WriteBackAndForgetData(InodeId /*inode*/) override {}

  void ServeXattrs();
  void ServePrefetchers();
  Result<> Remove(InodeId parent, const std::string& name, bool directory);

  fs::Core& core_;
  fs::MetadataService& files_;
  Mutex mutex_;
  std::vector<InodeId> lingering_ PROTECTED_BY(mutex_);
  Service service_;
};

}  // namespace tierfs::cluster
