#include "node/job_record.h"

#include "base/env/blocking.h"
#include "cli/report/history/hot_files.h"
#include "node/protocol.h"

namespace tierfs::node {
namespace {

// So that a thousand nodes' records are never in memory together.
constexpr cluster::Rank kRecordsAtOnce = 64;

Result<insight::Record> SumRecords(cluster::Courier& courier, insight::Detail detail) {
  AboutToBlock();
  insight::Record sum;
  for (cluster::Rank first = 0; first < courier.size(); first += kRecordsAtOnce) {
    std::vector<cluster::Pending<insight::Record>> calls;
    for (cluster::Rank rank = first; rank < std::min(first + kRecordsAtOnce, courier.size()); ++rank)
      calls.push_back(Begin(courier, rank, kNodeRecord, detail));
    for (insight::Record& record : TRY(WaitForAll(calls))) sum.Add(std::move(record));
    sum.KeepHottest();
  }
  return sum;
}

}  // namespace

Result<insight::Record> GatherRecord(cluster::Courier& courier, cluster::Head& head, insight::Detail detail) {
  insight::Record record = TRY(SumRecords(courier, detail));
  for (insight::HotFile& file : record.files) insight::LookUpName(head.engine(), file);
  return record;
}

Result<> UpdateRecord(cluster::Courier& courier, insight::Record& record) {
  insight::Record later = TRY(SumRecords(courier, insight::Detail::kWhole));
  later.files = std::move(record.files);
  record = std::move(later);
  return {};
}

}  // namespace tierfs::node
