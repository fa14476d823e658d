#pragma once

#include "base/env/mutex.h"
#include "cluster/protocol.h"
#include "fs/coherence/kernel_link.h"
#include "fs/file_system.h"
#include "fs/posix/removals.h"
#include "fs/self_copy/self_copy.h"
#include "fs/steering/steering.h"
#include "metad/namespace/namespace.h"
#include "prefetch/files.h"

namespace tierfs::cluster {

// Serves the job's names and attributes from the volume on rank 0.
class NameService final : private fs::KernelCache {
 public:
  struct Parts {
    metad::Namespace& names;
    fs::MetadataService& files;
    fs::KernelLink& kernel;
    fs::SelfCopies& self_copies;
    fs::Removals& removals;
    fs::Steering& steering;
    prefetch::Files& ahead;
  };

  NameService(RpcEndpoint& rpc, const Parts& parts);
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
  Result<> Remove(InodeId parent, const std::string& name, bool directory);

  const Parts parts_;
  Mutex mutex_;
  std::vector<InodeId> lingering_ PROTECTED_BY(mutex_);
  Service service_;
};

}  // namespace tierfs::cluster
