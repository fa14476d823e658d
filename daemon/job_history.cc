#include "daemon/job_history.h"

#include "fs/core.h"

namespace tierfs::cli {
namespace {

// So that a thousand nodes' records are never in memory together.
constexpr Rank kRecordsAtOnce = 64;

// The tiers of a rank of many know files by their ids alone.
std::optional<insight::Whereabouts> WhereaboutsIn(Share& share, const Ranks& ranks) {
  if (ranks.launched()) return std::nullopt;
  placement::Engine& engine = share.engine();
  return insight::Whereabouts(engine.names, engine.layouts, engine.hierarchy, engine.rules,
                              share.options().mountpoint);
}

}  // namespace

JobHistory::JobHistory(Ranks& ranks, Share& share, meter::Meter& meter)
    : ranks_(ranks),
      share_(share),
      own_(meter, share.engine().settings, share.engine().hierarchy, share.engine().tree,
           WhereaboutsIn(share, ranks)) {
  ranks.Serve(kNodeRecord, [this](insight::Detail detail) {
    return PayloadOf(Reply(Insight{.record = own_.Take(detail)}));
  });
}

Result<insight::Record> JobHistory::Sum(insight::Detail detail) {
  insight::Record sum;
  for (Rank first = 0; first < ranks_.size(); first += kRecordsAtOnce) {
    const Rank end = std::min(first + kRecordsAtOnce, ranks_.size());
    const std::vector<std::string> payloads = TRY(ranks_.CallEach(first, end, kNodeRecord, detail));
    for (const std::string& payload : payloads) sum.Add(std::get<Insight>(TRY(DecodeReply(payload))).record);
    sum.KeepHottest();
  }
  return sum;
}

Result<insight::Record> JobHistory::Take(insight::Detail detail) {
  if (!ranks_.launched()) return own_.Take(detail);
  insight::Record record = TRY(Sum(detail));
  const MutexLock lock(mutex_);
  if (last_files_) {
    record.files = *last_files_;
  } else {
    for (insight::HotFile& file : record.files)
      insight::LookUpName(share_.volume()->core().engine.names, file);
  }
  return record;
}

void JobHistory::BeforeLastDrain() {
  const Result<insight::Record> record = Take(insight::Detail::kWhole);
  const MutexLock lock(mutex_);
  last_files_ = record ? record->files : std::vector<insight::HotFile>();
}

}  // namespace tierfs::cli
