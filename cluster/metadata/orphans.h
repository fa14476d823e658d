#pragma once

#include <span>

#include "cluster/metadata/remote_tiers.h"
#include "fs/volume.h"

namespace tierfs::cluster {

// For a job whose rank 0 has lost its records. Enters into a fresh volume each file of which the nodes have
// receipts and bytes: to land if it is whole, and as lost if it is not. Nothing in the backing directory is
// replaced. `vanished` are the ranks whose state is gone.
Result<> AdoptOrphans(RpcEndpoint& rpc, fs::Volume& volume, RemoteTiers& tiers,
                      std::span<const Rank> vanished);

}  // namespace tierfs::cluster
