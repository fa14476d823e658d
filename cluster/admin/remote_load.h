#pragma once

#include "cluster/admin/admin_protocol.h"

namespace tierfs::cluster {

// Has each node load what it holds of an open file's range, and each home the rest.
Result<placement::Loader::Loaded> LoadOnNodes(RpcEndpoint& rpc, FileId file, const fs::LoadOrder& order,
                                              uint64_t segment_bytes);

}  // namespace tierfs::cluster
