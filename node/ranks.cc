#include "node/ranks.h"

#include "cli/errors.h"
#include "cli/report/history/hot_files.h"
#include "fs/core.h"
#include "node/relay.h"

namespace tierfs::node {
namespace {

// So that a thousand nodes' records are never in memory together.
constexpr Rank kRecordsAtOnce = 64;

class Nobody final : public cli::Asker {
 public:
  [[nodiscard]] bool Tell(const cli::Reply& /*reply*/, const std::stop_token& /*stop*/) const override {
    return true;
  }
  [[nodiscard]] bool Show(const cli::Reply& /*progress*/) const override { return true; }
};

}  // namespace

Ranks::Ranks(const Context& context, fs::Volume& volume, std::function<void()> before_closing)
    : context_(context),
      rpc_(context.rpc),
      engine_(volume.core().engine),
      before_closing_(std::move(before_closing)),
      admin_(volume, *this, rpc_.size()),
      service_(rpc_) {
  service_.On(kCommand, [this](Rank rank, uint64_t ticket, const std::string& payload) -> Result<> {
    AboutToBlock();
    admin_.Answer(TRY(cli::DecodeRequest(payload)), RemoteAsker(rpc_, rank, ticket));
    return {};
  });
  service_.On(kUnmountedUnasked, this, &Ranks::NoteUnmounted);
  service_.On(kHurry, [this] {
    admin_.volume().Hurry();
    return Nothing();
  });
}

// A node without a mount still holds bytes, so its daemon stays until the last mount has gone.
Nothing Ranks::NoteUnmounted(Rank rank) {
  AboutToBlock();
  if (admin_.closer().NoteUnmounted(rank))
    admin_.closer().Unmount({.drain = context_.config().drain}, Nobody());
  return {};
}

Result<std::vector<cli::Hindrance>> Ranks::TakeDown(Duration patience, bool detaches) {
  return CallAll(rpc_, kTakeDown, patience, detaches);
}

Result<> Ranks::MountAgain() {
  TRY(CallAll(rpc_, kMountAgain));
  return {};
}

Result<insight::Record> Ranks::SumRecords(insight::Detail detail) {
  insight::Record sum;
  for (Rank first = 0; first < rpc_.size(); first += kRecordsAtOnce) {
    const auto ranks = std::views::iota(first, std::min(first + kRecordsAtOnce, rpc_.size()));
    for (insight::Record& record : TRY(CallEach(rpc_, ranks, kNodeRecord, detail)))
      sum.Add(std::move(record));
    sum.KeepHottest();
  }
  return sum;
}

Result<insight::Record> Ranks::TakeRecord(insight::Detail detail) {
  insight::Record record = TRY(SumRecords(detail));
  const MutexLock lock(record_mutex_);
  if (last_files_) {
    record.files = *last_files_;
  } else {
    for (insight::HotFile& file : record.files) insight::LookUpName(engine_, file);
  }
  return record;
}

void Ranks::BeforeLastDrain() {
  const Result<insight::Record> record = TakeRecord(insight::Detail::kWhole);
  const MutexLock lock(record_mutex_);
  last_files_ = record ? record->files : std::vector<insight::HotFile>();
}

void Ranks::BeforeClosing() { before_closing_(); }

// Rank 0 comes last, since its mark vouches for the others'.
Result<> Ranks::Vacate() {
  TRY(CallEach(rpc_, std::views::iota(Rank{1}, rpc_.size()), kVacate));
  return Call(rpc_, 0, kVacate);
}

void Ranks::Exit(int status) {
  for (Rank rank = 0; rank < rpc_.size(); ++rank) Tell(rpc_, rank, kExit, status != cli::kExitNotLanded);
}

}  // namespace tierfs::node
