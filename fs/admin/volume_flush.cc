#include <absl/container/flat_hash_set.h>

#include "base/log.h"
#include "fs/admin/flush_scope.h"
#include "fs/admin/tree_walk.h"
#include "fs/admin/volume_parts.h"

namespace tierfs::fs {
namespace {

using placement::Backlog;
using placement::Outcome;
using placement::Standing;

constexpr Duration kPoll = std::chrono::milliseconds(100);
// The kernel's release of a file can come a little after its close has returned.
constexpr Duration kReleaseGrace = std::chrono::seconds(1);
constexpr size_t kMostFilesToMeasure = 4096;

// Each retry of a refused file touches its directory and wakes its waiters. With many of them something is
// always about to land, and only the totals show that nothing does.
class Gains {
 public:
  Gains(placement::Engine& engine, DataService& data, Duration timeout)
      : engine_(engine), data_(data), patience_(std::max(timeout, kLeastPatience)) {}

  // Whether there are refusals, and the changes before `before` have come no closer to landing for a while.
  bool HaveEnded(placement::Seq before) {
    const Instant now = Clock::Now();
    if (!engine_.drains.StandingRefusal({})) {
      gained_at_ = now;
    } else if (now - counted_at_ >= kCountEvery) {
      counted_at_ = now;
      const size_t pending = engine_.drains.PendingBefore(before).size();
      const uint64_t written = data_.flow().landed_bytes;
      if (std::exchange(written_, written) != written || pending < fewest_) gained_at_ = now;
      fewest_ = std::min(fewest_, pending);
    }
    return counted_at_ - gained_at_ >= patience_;
  }

 private:
  static constexpr Duration kCountEvery = std::chrono::seconds(1);
  // An open file may be waited for that long.
  static constexpr Duration kLeastPatience = std::chrono::seconds(15);

  placement::Engine& engine_;
  DataService& data_;
  Duration patience_;
  Instant gained_at_ = Clock::Now();
  Instant counted_at_ = gained_at_;
  size_t fewest_ = SIZE_MAX;
  uint64_t written_ = 0;
};

// One call of Volume::Flush.
class Draining {
 public:
  Draining(Core& core, FileSystem& file_system, const FlushRequest& request)
      : core_(core),
        engine_(core.engine),
        data_(*core.data),
        file_system_(file_system),
        request_(request),
        written_at_start_(data_.flow().landed_bytes) {}

  Result<FlushOutcome> Run(const OnProgress& progress) {
    TRY(data_.CollectWrites(NamedFiles(file_system_, request_.paths)));
    for (const std::string& path : request_.paths) TRY(Include(path));
    if (!AwaitPipelines(progress)) return FlushOutcome{.landed = false, .progress = Progress()};
    before_ = engine_.drains.Now();
    IncludeResults();
    // Landing a file disturbs its directory, which then takes another round.
    for (Gather(); !files_.empty(); Gather()) {
      engine_.drains.Demand(files_);
      if (!Await(progress)) return FlushOutcome{.landed = false, .progress = Progress()};
    }
    TRY(engine_.store.Sync());
    engine_.hierarchy.Collect();
    const uint64_t failures = TRY(core_.pipelines.CountFailures(request_.paths));
    return FlushOutcome{.landed = true, .progress = Progress(), .failed_pipelines = failures};
  }

  std::vector<Problem> OpenFiles() {
    std::vector<Problem> open = OpenAmong(files_);
    if (!open.empty() || files_.empty()) return open;
    // With no other trouble, what is left waits for an open file elsewhere.
    std::vector<InodeId> others;
    for (const placement::Trouble& trouble : engine_.drains.Troubles(request_.timeout)) {
      if (trouble.kind != Outcome::Kind::kOpen) return {};
      others.push_back(trouble.file);
    }
    return OpenAmong(others);
  }

  // The file that it gave up on may be closed, and land, before anyone has asked which it was.
  bool HasLandedSince() {
    return !files_.empty() &&
           engine_.drains.Await(files_, before_, {}, request_.timeout) == Standing::kLanded;
  }

  std::vector<Problem> OpenInputs() {
    std::vector<Problem> open;
    for (std::string& path : core_.pipelines.OpenInputs(request_.paths))
      open.push_back({Problem::Kind::kOpen, std::move(path), "its pipeline runs once it is closed"});
    return open;
  }

 private:
  std::vector<Problem> OpenAmong(const std::vector<InodeId>& files) {
    std::vector<Problem> open;
    for (const InodeId id : files) {
      const auto trouble = engine_.drains.TroubleOf(id);
      Txn txn(engine_.names);
      const Inode* inode = txn.Find(id);
      if (inode == nullptr || !trouble || trouble->kind != Outcome::Kind::kOpen) continue;
      open.push_back({Problem::Kind::kOpen, txn.PathOf(*inode), trouble->error.Message()});
    }
    return open;
  }

  Result<> Include(const std::string& path) {
    const Entry entry = TRY(Resolve(file_system_, path));
    if (request_.declares && !S_ISDIR(entry.attr.st_mode)) {
      if (const Result<> lands = core_.write_access.CheckNames(entry.inode); !lands)
        return Error{lands.code(), path};
      if (Txn txn(engine_.names); Inode* inode = txn.Find(entry.inode)) core_.scratch.End(txn, *inode);
      core_.scratch.ReapplyPolicies({entry.inode});
    }
    Txn txn(engine_.names);
    Inode* inode = TRY(txn.Get(entry.inode));
    scope_.Add(txn, *inode);
    if (!request_.declares || !inode->is_file() || inode->writers == 0) return {};
    if (inode->pending()) txn.Edit(*inode).Note(metad::FileEvent::kDeclaredWhole);
    engine_.lifecycle.Deliver(txn, *inode);
    engine_.versions.EndLog(txn, *inode);
    return {};
  }

  // A stage has a time limit of its own, so this gives up only on a backing directory that holds a run up.
  bool AwaitPipelines(const OnProgress& progress) {
    uint64_t written = written_at_start_;
    Instant written_at = Clock::Now();
    return core_.pipelines.Await(request_.paths, [&](size_t left, Duration waiting) {
      // The rest lands meanwhile.
      if (before_ == 0) {
        before_ = engine_.drains.Now();
        Gather();
        engine_.drains.Demand(files_);
      }
      const uint64_t written_now = data_.flow().landed_bytes;
      if (std::exchange(written, written_now) != written_now) written_at = Clock::Now();
      if (std::min<Duration>(waiting, Clock::Now() - written_at) >= request_.timeout) return false;
      FlushProgress so_far = Progress();
      so_far.files_left += left;
      return !progress || progress(so_far);
    });
  }

  void IncludeResults() {
    for (const InodeId id : core_.pipelines.ResultsOf(request_.paths)) {
      Txn txn(engine_.names);
      if (const Inode* inode = txn.Find(id)) scope_.Add(txn, *inode);
    }
  }

  void Gather() {
    files_ = scope_.Pending(engine_, before_);
    most_bytes_ = UINT64_MAX;
    if (files_.size() > kMostFilesToMeasure) return;
    most_bytes_ = 0;
    Txn txn(engine_.names);
    for (const InodeId id : files_) {
      if (const Inode* inode = txn.Find(id); inode != nullptr && inode->is_file())
        most_bytes_ += inode->attrs.size;
    }
  }

  FlushProgress Progress() {
    const DataService::Flow flow = data_.flow();
    return {.bytes_left = files_.empty() ? 0 : std::min(most_bytes_, flow.dirty_bytes),
            .files_left = std::min(files_.size(), engine_.drains.size()),
            .bytes_landed = flow.landed_bytes - written_at_start_,
            .most_bytes = most_bytes_};
  }

  bool Await(const OnProgress& progress) {
    Instant stalled_since = Instant::max();
    Gains gains(engine_, data_, request_.timeout);
    for (;;) {
      const Standing standing = engine_.drains.Await(files_, before_, kPoll, request_.timeout);
      if (standing == Standing::kLanded) return true;
      if (progress && !progress(Progress())) return false;
      if (gains.HaveEnded(before_) && standing == Standing::kMoving && !Intervene()) return false;
      if (standing == Standing::kMoving ||
          (standing == Standing::kStuck && (IncludeSplitOff() || IncludeResidents())) || Intervene()) {
        stalled_since = Instant::max();
        continue;
      }
      stalled_since = std::min(stalled_since, Clock::Now() - kPoll);
      Duration patience{};
      if (standing == Standing::kRefused) patience = request_.timeout;
      if (standing == Standing::kStuck) patience = std::min(kReleaseGrace, request_.timeout);
      const Instant give_up_at = stalled_since + patience;
      if (Clock::Now() >= give_up_at && !engine_.drains.RetryIsUnderWay(give_up_at, request_.timeout))
        return false;
    }
  }

  // A landing may split a file's old backing links off into an inode of their own, which others then wait
  // for. True if there were any.
  bool IncludeSplitOff() {
    std::vector<InodeId> more = scope_.Pending(engine_, before_);
    const absl::flat_hash_set<InodeId> known(files_.begin(), files_.end());
    std::erase_if(more, [&](InodeId id) {
      Txn txn(engine_.names);
      const Inode* inode = txn.Find(id);
      return known.contains(id) || inode == nullptr || !inode->removed() || !split_off_.insert(id).second;
    });
    engine_.drains.Demand(more);
    files_.insert(files_.end(), more.begin(), more.end());
    return !more.empty();
  }

  // A directory that was removed after the flush began goes only after its entries, which may be too new to
  // have been asked for. True if there were any.
  bool IncludeResidents() {
    std::vector<InodeId> residents;
    for (const InodeId id : files_) {
      {
        Txn txn(engine_.names);
        const Inode* inode = txn.Find(id);
        if (inode == nullptr || !inode->removed() || inode->residents == 0 || !emptied_.insert(id).second)
          continue;
      }
      LogIfFailed(engine_.names.ForEachDentry(id, [&](std::string_view, const metad::Dentry& dentry) {
        residents.insert(residents.end(), {dentry.have, dentry.retained});
      }));
    }
    std::erase_if(residents, [&](InodeId id) {
      Txn txn(engine_.names);
      const Inode* inode = txn.Find(id);
      if (inode == nullptr || engine_.backlog.SinceOf(id) < before_) return true;
      engine_.backlog.Changed(*inode, before_ - 1);
      return false;
    });
    engine_.drains.Demand(residents);
    files_.insert(files_.end(), residents.begin(), residents.end());
    return !residents.empty();
  }

  // Once nothing moves, does what the request allows. True if it did anything.
  bool Intervene() {
    if (request_.removals_first && !std::exchange(released_, true)) {
      engine_.drains.ReleaseBarriers();
      return true;
    }
    if (!request_.discard_lost) return false;
    std::vector<placement::Trouble> lost = engine_.drains.Troubles(Duration::max());
    const absl::flat_hash_set<InodeId> asked_for(files_.begin(), files_.end());
    std::erase_if(lost, [&](const placement::Trouble& trouble) {
      return trouble.kind != Outcome::Kind::kLost || !asked_for.contains(trouble.file);
    });
    if (lost.empty()) return false;
    for (const InodeId held : engine_.drains.HeldBehind(lost)) engine_.fallback.CallOffRemoval(held);
    bool discarded = false;
    for (const placement::Trouble& trouble : lost)
      discarded = engine_.fallback.DiscardLost(trouble.file).ok() || discarded;
    return discarded;
  }

  Core& core_;
  placement::Engine& engine_;
  DataService& data_;
  FileSystem& file_system_;
  const FlushRequest& request_;
  uint64_t written_at_start_;
  FlushScope scope_;
  placement::Seq before_ = 0;
  std::vector<InodeId> files_;
  uint64_t most_bytes_ = UINT64_MAX;
  absl::flat_hash_set<InodeId> emptied_;  // Removed directories whose entries have been included.
  absl::flat_hash_set<InodeId> split_off_;
  bool released_ = false;
};

}  // namespace

Result<FlushOutcome> Volume::Flush(const FlushRequest& request, const OnProgress& progress,
                                   std::vector<Problem>* open) {
  for (;;) {
    Draining drain(*parts_->core, file_system(), request);
    const FlushOutcome outcome = TRY(drain.Run(progress));
    if (open != nullptr) *open = outcome.landed ? drain.OpenInputs() : drain.OpenFiles();
    if (!outcome.landed && drain.HasLandedSince()) continue;
    if (parts_->recorder) parts_->recorder->Flush();
    parts_->gave_up_after = outcome.landed ? Duration::max() : request.timeout;
    return outcome;
  }
}

}  // namespace tierfs::fs
