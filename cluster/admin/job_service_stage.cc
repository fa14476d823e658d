#include <fcntl.h>

#include <numeric>

#include "base/env/mutex.h"
#include "base/env/parallel.h"
#include "base/log.h"
#include "cluster/admin/job_service.h"
#include "cluster/data/sources.h"
#include "fs/admin/tree_walk.h"

namespace tierfs::cluster {
namespace {

using Action = fs::StageRequest::Action;

constexpr size_t kFilesAtOnce = 8;
constexpr size_t kSegmentsAtOnce = 8;
constexpr size_t kMostRemarks = 20;
constexpr Duration kReportEvery = std::chrono::milliseconds(100);

// What one holder has of one segment. It is loaded as a whole.
struct Lot {
  Source first;
  metad::RangeSet ranges;
};

std::vector<Lot> LotsOf(const Map& map, const metad::RangeSet& wanted, uint64_t segment_bytes) {
  std::vector<Source> sources;
  for (const Range range : wanted) AddSources(map, range.Within({0, map.size}), segment_bytes, sources);
  std::vector<Lot> lots;
  absl::flat_hash_map<std::tuple<uint64_t, Source::Kind, Rank, uint64_t>, size_t> positions;
  for (const Source& source : sources) {
    const auto [position, is_new] = positions.try_emplace(
        {source.range.begin / segment_bytes, source.kind, source.rank, source.id}, lots.size());
    (is_new ? lots.emplace_back(Lot{source}) : lots[position->second]).ranges.Add(source.range);
  }
  return lots;
}

}  // namespace

// One request. What is loaded goes to each window's home, which is the asking node unless it has one already.
class JobService::Staging {
 public:
  Staging(JobService& job, const fs::StageRequest& request, Listener listener)
      : job_(job), request_(request), listener_(listener) {}

  Result<fs::StageOutcome> Run() {
    if (!request_.tier.empty()) TRY(job_.engine_.rules.TierNamed(request_.tier));
    if (request_.action == Action::kEvict || request_.action == Action::kUnpin) {
      for (const std::string& path : request_.paths) TRY(Let(path));
    } else {
      TRY(LoadAll());
    }
    if (stopped_) return Error{ECANCELED};
    const MutexLock lock(mutex_);
    outcome_.files = files_;
    outcome_.bytes = bytes_done_;
    return std::move(outcome_);
  }

 private:
  void Remark(const std::string& remark, bool fails) {
    const MutexLock lock(mutex_);
    outcome_.whole = outcome_.whole && !fails;
    if (outcome_.remarks.size() < kMostRemarks && std::ranges::count(outcome_.remarks, remark) == 0)
      outcome_.remarks.push_back(remark);
  }

  Result<> Let(const std::string& path) {
    const bool evicts = request_.action == Action::kEvict;
    return job_.VisitAll(evicts ? Errand::kEvict : Errand::kUnpin, path,
                         [&](std::span<const Found> files, const std::vector<Holdings>& nodes) {
                           files_ += files.size();
                           for (size_t at = 0; evicts && at < files.size(); ++at) {
                             for (const Holdings& node : nodes)
                               NoteEvicted(files[at].path, node.files[at], files[at].path == path);
                           }
                           return Result<>();
                         });
  }

  void NoteEvicted(const std::string& path, const Holding& holding, bool named) {
    if (!holding.pinned_to.empty()) {
      Remark(path + ": it is pinned; unpin it first", named);
      return;
    }
    bytes_done_ += std::reduce(holding.tier_bytes.begin(), holding.tier_bytes.end()) - holding.dirty_bytes;
    if (holding.dirty_bytes > 0)
      Remark(path + ": it is scratch, or has been written again since it landed", named);
  }

  Result<> LoadAll() {
    AboutToBlock();
    TRY(CallAll(job_.rpc_, kPublishAll));
    const std::vector<fs::FoundFile> files =
        TRY(fs::FindFiles(job_.volume_.file_system(), request_.paths, stopped_,
                          [this](const Error& error) { Remark(error.Message(), true); }));
    files_ = files_left_ = files.size();
    for (const fs::FoundFile& file : files) bytes_left_ += file.size;
    ForEachInParallel(files.size(), kFilesAtOnce, [&](size_t at) {
      const Result<OpenedFile> opened =
          Halted() ? Error{ECANCELED} : job_.files_.Open(listener_.rank, files[at].inode, O_RDONLY);
      if (!opened && opened.code() != ECANCELED)
        Remark("a file could not be opened: " + opened.error().Message(), true);
      if (!opened) return;
      if (const Result<> loaded = Load(files[at]); !loaded)
        Remark(opened->path + ": " + loaded.error().Message(), true);
      LogIfFailed(job_.files_.Release(opened->handle));
      --files_left_;
    });
    if (out_of_room_) Remark("not all of it fits the tiers; name fewer files, or give larger tiers", true);
    return {};
  }

  Result<> Load(const fs::FoundFile& file) {
    for (uint64_t window = 0; window * window_bytes_ < file.size && !Halted(); ++window) {
      metad::RangeSet left(Range{0, window_bytes_}.Shifted(window * window_bytes_));
      TRY(WhileItMoves([&](bool /*again*/) { return Load(file.inode, window, left); }));
    }
    return {};
  }

  // Takes what it loads out of `left`.
  Result<> Load(FileId file, uint64_t window, metad::RangeSet& left) {
    const Rank owner = OwnerOf(file, job_.rpc_.size());
    const Map map = TRY(Call(job_.rpc_, owner, kLocate, file, listener_.rank, window, true));
    if (map.base.file_policy.bypass) return {};
    const std::vector<Lot> lots =
        LotsOf(map, std::exchange(left, {}), job_.engine_.hierarchy.segment_bytes());
    std::vector<Result<>> results(lots.size());
    ForEachInParallel(lots.size(), kSegmentsAtOnce, [&](size_t at) { results[at] = Load(map, lots[at]); });
    Result<> moved;
    for (size_t at = 0; at < lots.size(); ++at) {
      if (results[at]) continue;
      if (!HasMoved(results[at].code())) return results[at];
      moved = results[at];
      left.Add(lots[at].ranges);
    }
    return moved;
  }

  Result<> Load(const Map& map, const Lot& lot) {
    using Kind = Source::Kind;
    const Source& source = lot.first;
    if (source.kind == Kind::kLost) return placement::LostError();
    const auto load = [&](Rank rank, const Wanted& wanted) {
      return Call(job_.rpc_, rank, kLoad, wanted, request_.tier, request_.action == Action::kPin);
    };
    Result<Staged> staged = Staged();
    if (source.kind != Kind::kZeros && !Halted()) {
      staged = source.kind == Kind::kBase ? Error{ENODATA} : load(source.rank, {source.range, source.id});
      if (staged.code() == ENODATA && source.kind != Kind::kDirty)
        staged = load(map.home, {lot.ranges.Span(), 0, map.base});
    }
    bytes_done_ += TRY(staged).bytes;
    bytes_left_ -= std::min<uint64_t>(bytes_left_, lot.ranges.bytes());
    if (staged->out_of_room) out_of_room_ = true;
    if (reports_.Pass())
      stopped_ =
          stopped_ || !Report(job_.rpc_, listener_, fs::StageProgress{files_left_, bytes_left_, bytes_done_});
    return {};
  }

  [[nodiscard]] bool Halted() const { return stopped_ || out_of_room_; }

  JobService& job_;
  const fs::StageRequest& request_;
  const Listener listener_;
  const uint64_t window_bytes_ = kWindowSegments * job_.engine_.hierarchy.segment_bytes();
  std::atomic<bool> stopped_ = false;
  std::atomic<bool> out_of_room_ = false;
  std::atomic<uint64_t> files_left_ = 0;
  std::atomic<uint64_t> bytes_left_ = 0;
  std::atomic<uint64_t> bytes_done_ = 0;
  Throttle reports_{kReportEvery};
  uint64_t files_ = 0;
  Mutex mutex_;
  fs::StageOutcome outcome_ PROTECTED_BY(mutex_){.whole = true};
};

Result<fs::StageOutcome> JobService::Stage(const fs::StageRequest& request, Listener listener) {
  return Staging(*this, request, listener).Run();
}

}  // namespace tierfs::cluster
