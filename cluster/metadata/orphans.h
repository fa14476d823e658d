#pragma once

#include <span>

#include "cluster/metadata/remote_tiers.h"
#include "fs/file_system.h"
#include "fs/posix/changes.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"

namespace tierfs::cluster {

struct AdoptionParts {
  metad::Namespace& names;
  placement::Hierarchy& hierarchy;
  placement::Buffer& buffer;
  fs::Changes& changes;
  fs::MetadataService& files;
  RemoteTiers& tiers;
};

// For a job whose rank 0 has lost its records. Enters into a fresh volume each file of which the nodes have
// receipts and bytes: to land if it is whole, and as lost if it is not. Nothing in the backing directory is
// replaced. `vanished` are the ranks whose state is gone.
Result<> AdoptOrphans(RpcEndpoint& rpc, const AdoptionParts& parts, std::span<const Rank> vanished);

}  // namespace tierfs::cluster
