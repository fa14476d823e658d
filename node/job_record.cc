#include "node/job_record.h"

#include "base/env/blocking.h"
#include "cli/report/history/hot_files.h"
#include "node/protocol.h"

namespace tierfs::node {
namespace {

// So that a thousand nodes' records are never in memory together.
constexpr cluster::Rank kRecordsAtOnce = 64;

Result<insight::Record> SumRecords(cluster::RpcEndpoint& rpc, insight::Detail detail) {
  AboutToBlock();
  insight::Record sum;
  for (cluster::Rank first = 0; first < rpc.size(); first += kRecordsAtOnce) {
    std::vector<cluster::Pending<insight::Record>> calls;
    for (cluster::Rank rank = first; rank < std::min(first + kRecordsAtOnce, rpc.size()); ++rank)
      calls.push_back(Begin(rpc, rank, kNodeRecord, detail));
    for (insight::Record& record : TRY(WaitForAll(calls))) sum.Add(std::move(record));
    sum.KeepHottest();
  }
  return sum;
}

}  // namespace

Result<insight::Record> GatherRecord(cluster::RpcEndpoint& rpc, cluster::Head& head, insight::Detail detail) {
  insight::Record record = TRY(SumRecords(rpc, detail));
  for (insight::HotFile& file : record.files) insight::LookUpName(head.engine(), file);
  return record;
}

Result<> UpdateRecord(cluster::RpcEndpoint& rpc, insight::Record& record) {
  insight::Record later = TRY(SumRecords(rpc, insight::Detail::kWhole));
  later.files = std::move(record.files);
  record = std::move(later);
  return {};
}

}  // namespace tierfs::node
