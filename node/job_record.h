#pragma once

#include "cli/report/history/record.h"
#include "cluster/metadata/head.h"

namespace tierfs::node {

// For rank 0: the sum of every node's record, with the names of its files.
Result<insight::Record> GatherRecord(cluster::RpcEndpoint& rpc, cluster::Head& head, insight::Detail detail);

// Brings a whole record up to now, but for its files, since the head may have finished.
Result<> UpdateRecord(cluster::RpcEndpoint& rpc, insight::Record& record);

}  // namespace tierfs::node
