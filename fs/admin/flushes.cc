#include "fs/admin/flushes.h"

#include <absl/container/flat_hash_set.h>

#include "base/log.h"
#include "fs/admin/flush_scope.h"
#include "fs/admin/tree_walk.h"
#include "fs/posix/entries.h"

namespace tierfs::fs {
namespace {

using placement::Outcome;
using placement::Standing;

constexpr Duration kPoll = std::chrono::milliseconds(100);
// The kernel's release of a file can come a little after its close has returned.
constexpr Duration kReleaseGrace = std::chrono::seconds(1);
constexpr size_t kMostFilesToMeasure = 4096;
// A landing that has had no answer for this long is reported.
constexpr Duration kReportSilenceAfter = std::chrono::seconds(5);

// Each retry of a refused file touches its directory and wakes its waiters. With many of them something is
// always about to land, and only the totals show that nothing does.
class Gains {
 public:
  Gains(const Flushes::Parts& parts, Duration timeout)
      : parts_(parts), patience_(std::max(timeout, kLeastPatience)) {}

  // Whether there are refusals, and the changes before `before` have come no closer to landing for a while.
  bool HaveEnded(placement::Seq before) {
    const Instant now = Clock::Now();
    if (!parts_.drains.StandingRefusal({})) {
      gained_at_ = now;
    } else if (now - counted_at_ >= kCountEvery) {
      counted_at_ = now;
      const size_t pending = parts_.drains.PendingBefore(before).size();
      const uint64_t written = parts_.data.flow().landed_bytes;
      if (std::exchange(written_, written) != written || pending < fewest_) gained_at_ = now;
      fewest_ = std::min(fewest_, pending);
    }
    return counted_at_ - gained_at_ >= patience_;
  }

 private:
  static constexpr Duration kCountEvery = std::chrono::seconds(1);
  // An open file may be waited for that long.
  static constexpr Duration kLeastPatience = std::chrono::seconds(15);

  const Flushes::Parts& parts_;
  Duration patience_;
  Instant gained_at_ = Clock::Now();
  Instant counted_at_ = gained_at_;
  size_t fewest_ = SIZE_MAX;
  uint64_t written_ = 0;
};

// One call of Flushes::Flush.
class Draining {
 public:
  Draining(const Flushes::Parts& parts, const FlushRequest& request)
      : parts_(parts), request_(request), written_at_start_(parts_.data.flow().landed_bytes) {}

  Result<FlushOutcome> Run(const OnProgress& progress) {
    TRY(parts_.data.CollectWrites(NamedFiles(parts_.file_system, request_.paths)));
    for (const std::string& path : request_.paths) TRY(Include(path));
    if (!AwaitPipelines(progress)) return FlushOutcome{.landed = false, .progress = Progress()};
    before_ = parts_.drains.Now();
    IncludeResults();
    // Landing a file disturbs its directory, which then takes another round.
    for (Gather(); !files_.empty(); Gather()) {
      parts_.drains.Demand(files_);
      if (!Await(progress)) return FlushOutcome{.landed = false, .progress = Progress()};
    }
    TRY(parts_.names.store().Sync());
    parts_.hierarchy.Collect();
    const uint64_t failures = TRY(parts_.pipelines.CountFailures(request_.paths));
    return FlushOutcome{.landed = true, .progress = Progress(), .failed_pipelines = failures};
  }

  std::vector<Problem> OpenFiles() {
    std::vector<Problem> open = OpenAmong(files_);
    if (!open.empty() || files_.empty()) return open;
    // With no other trouble, what is left waits for an open file elsewhere.
    std::vector<InodeId> others;
    for (const placement::Trouble& trouble : parts_.drains.Troubles(request_.timeout)) {
      if (trouble.kind != Outcome::Kind::kOpen) return {};
      others.push_back(trouble.file);
    }
    return OpenAmong(others);
  }

  // The file that it gave up on may be closed, and land, before anyone has asked which it was.
  bool HasLandedSince() {
    return !files_.empty() && parts_.drains.Await(files_, before_, {}, request_.timeout) == Standing::kLanded;
  }

  std::vector<Problem> OpenInputs() {
    std::vector<Problem> open;
    for (std::string& path : parts_.pipelines.OpenInputs(request_.paths))
      open.push_back({Problem::Kind::kOpen, std::move(path), "its pipeline runs once it is closed"});
    return open;
  }

 private:
  std::vector<Problem> OpenAmong(const std::vector<InodeId>& files) {
    std::vector<Problem> open;
    for (const InodeId id : files) {
      const auto trouble = parts_.drains.TroubleOf(id);
      Txn txn(parts_.names);
      const Inode* inode = txn.Find(id);
      if (inode == nullptr || !trouble || trouble->kind != Outcome::Kind::kOpen) continue;
      open.push_back({Problem::Kind::kOpen, txn.PathOf(*inode), trouble->error.Message()});
    }
    return open;
  }

  Result<> Include(const std::string& path) {
    const Entry entry = TRY(Resolve(parts_.file_system, path));
    if (request_.declares && !S_ISDIR(entry.attr.st_mode)) {
      if (const Result<> lands = parts_.write_access.CheckNames(entry.inode); !lands)
        return Error{lands.code(), path};
      if (Txn txn(parts_.names); Inode* inode = txn.Find(entry.inode)) parts_.scratch.End(txn, *inode);
      parts_.scratch.ReapplyPolicies({entry.inode});
    }
    Txn txn(parts_.names);
    Inode* inode = TRY(txn.Get(entry.inode));
    scope_.Add(txn, *inode);
    if (!request_.declares || !inode->is_file() || inode->writers == 0) return {};
    parts_.lifecycle.DeclareWhole(txn, *inode);
    return {};
  }

  // A stage has a time limit of its own, so this gives up only on a backing directory that holds a run up.
  bool AwaitPipelines(const OnProgress& progress) {
    uint64_t written = written_at_start_;
    Instant written_at = Clock::Now();
    return parts_.pipelines.Await(request_.paths, [&](size_t left, Duration waiting) {
      // The rest lands meanwhile.
      if (before_ == 0) {
        before_ = parts_.drains.Now();
        Gather();
        parts_.drains.Demand(files_);
      }
      const uint64_t written_now = parts_.data.flow().landed_bytes;
      if (std::exchange(written, written_now) != written_now) written_at = Clock::Now();
      if (std::min<Duration>(waiting, Clock::Now() - written_at) >= request_.timeout) return false;
      FlushProgress so_far = Progress();
      so_far.files_left += left;
      return !progress || progress(so_far);
    });
  }

  void IncludeResults() {
    for (const InodeId id : parts_.pipelines.ResultsOf(request_.paths)) {
      Txn txn(parts_.names);
      if (const Inode* inode = txn.Find(id)) scope_.Add(txn, *inode);
    }
  }

  void Gather() {
    files_ = scope_.Pending(before_);
    most_bytes_ = UINT64_MAX;
    if (files_.size() > kMostFilesToMeasure) return;
    most_bytes_ = 0;
    Txn txn(parts_.names);
    for (const InodeId id : files_) {
      if (const Inode* inode = txn.Find(id); inode != nullptr && inode->is_file())
        most_bytes_ += inode->attrs.size;
    }
  }

  FlushProgress Progress() {
    const DataService::Flow flow = parts_.data.flow();
    return {.bytes_left = files_.empty() ? 0 : std::min(most_bytes_, flow.dirty_bytes),
            .files_left = std::min(files_.size(), parts_.drains.size()),
            .bytes_landed = flow.landed_bytes - written_at_start_,
            .most_bytes = most_bytes_};
  }

  bool Await(const OnProgress& progress) {
    Instant stalled_since = Instant::max();
    Gains gains(parts_, request_.timeout);
    for (;;) {
      const Standing standing = parts_.drains.Await(files_, before_, kPoll, request_.timeout);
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
      if (Clock::Now() >= give_up_at && !parts_.drains.RetryIsUnderWay(give_up_at, request_.timeout))
        return false;
    }
  }

  // A landing may split a file's old backing links off into an inode of their own, which others then wait
  // for. True if there were any.
  bool IncludeSplitOff() {
    std::vector<InodeId> more = scope_.Pending(before_);
    const absl::flat_hash_set<InodeId> known(files_.begin(), files_.end());
    std::erase_if(more, [&](InodeId id) {
      Txn txn(parts_.names);
      const Inode* inode = txn.Find(id);
      return known.contains(id) || inode == nullptr || !inode->removed() || !split_off_.insert(id).second;
    });
    parts_.drains.Demand(more);
    files_.insert(files_.end(), more.begin(), more.end());
    return !more.empty();
  }

  // A directory that was removed after the flush began goes only after its entries, which may be too new to
  // have been asked for. True if there were any.
  bool IncludeResidents() {
    std::vector<InodeId> residents;
    for (const InodeId id : files_) {
      {
        Txn txn(parts_.names);
        const Inode* inode = txn.Find(id);
        if (inode == nullptr || !inode->removed() || inode->residents == 0 || !emptied_.insert(id).second)
          continue;
      }
      LogIfFailed(parts_.names.ForEachDentry(id, [&](std::string_view, const metad::Dentry& dentry) {
        residents.insert(residents.end(), {dentry.have, dentry.retained});
      }));
    }
    std::erase_if(residents, [&](InodeId id) {
      Txn txn(parts_.names);
      const Inode* inode = txn.Find(id);
      if (inode == nullptr || parts_.backlog.SinceOf(id) < before_) return true;
      parts_.backlog.Changed(*inode, before_ - 1);
      return false;
    });
    parts_.drains.Demand(residents);
    files_.insert(files_.end(), residents.begin(), residents.end());
    return !residents.empty();
  }

  // Once nothing moves, does what the request allows. True if it did anything.
  bool Intervene() {
    if (request_.removals_first && !std::exchange(released_, true)) {
      parts_.drains.ReleaseBarriers();
      return true;
    }
    if (!request_.discard_lost) return false;
    std::vector<placement::Trouble> lost = parts_.drains.Troubles(Duration::max());
    const absl::flat_hash_set<InodeId> asked_for(files_.begin(), files_.end());
    std::erase_if(lost, [&](const placement::Trouble& trouble) {
      return trouble.kind != Outcome::Kind::kLost || !asked_for.contains(trouble.file);
    });
    if (lost.empty()) return false;
    for (const InodeId held : parts_.drains.HeldBehind(lost)) parts_.fallback.CallOffRemoval(held);
    bool discarded = false;
    for (const placement::Trouble& trouble : lost)
      discarded = parts_.fallback.DiscardLost(trouble.file).ok() || discarded;
    return discarded;
  }

  const Flushes::Parts& parts_;
  const FlushRequest& request_;
  uint64_t written_at_start_;
  FlushScope scope_{parts_.names, parts_.drains};
  placement::Seq before_ = 0;
  std::vector<InodeId> files_;
  uint64_t most_bytes_ = UINT64_MAX;
  absl::flat_hash_set<InodeId> emptied_;  // Removed directories whose entries have been included.
  absl::flat_hash_set<InodeId> split_off_;
  bool released_ = false;
};

Result<std::string> PresentPath(const Flushes::Parts& parts, InodeId id) {
  Txn txn(parts.names);
  const Inode* inode = txn.Find(id);
  if (inode == nullptr || (inode->names.empty() && id != kRootInode)) return Error{ENOENT};
  return txn.PathOf(*inode);
}

// The file's own trouble, or else that of whatever it waits for.
Error WhyNotLanded(const Flushes::Parts& parts, InodeId id) {
  if (const std::optional<placement::Trouble> own = parts.drains.TroubleOf(id)) return {own->error.code};
  const std::vector<placement::Trouble> others = parts.drains.Troubles(parts.settings.refusal_timeout);
  return {others.empty() ? EIO : others.front().error.code};
}

}  // namespace

Result<FlushOutcome> Flushes::Flush(const FlushRequest& request, const OnProgress& progress,
                                    std::vector<Problem>* open) {
  for (;;) {
    Draining drain(parts_, request);
    const FlushOutcome outcome = TRY(drain.Run(progress));
    if (open != nullptr) *open = outcome.landed ? drain.OpenInputs() : drain.OpenFiles();
    if (!outcome.landed && drain.HasLandedSince()) continue;
    if (recorder_ != nullptr) recorder_->Flush();
    gave_up_after_ = outcome.landed ? Duration::max() : request.timeout;
    return outcome;
  }
}

void Flushes::AddTroubles(VolumeStatus& status, ProblemList& problems) {
  std::vector<placement::Trouble> troubles = parts_.drains.Troubles(
      std::min({kReportSilenceAfter, parts_.settings.refusal_timeout, gave_up_after_.load()}));
  std::erase_if(troubles,
                [](const placement::Trouble& trouble) { return trouble.kind == Outcome::Kind::kOpen; });
  for (const placement::Trouble& trouble : troubles) {
    problems.Add(trouble.kind == Outcome::Kind::kLost ? Problem::Kind::kLost : Problem::Kind::kRefused, [&] {
      Txn txn(parts_.names);
      const Inode* inode = txn.Find(trouble.file);
      return metad::Notice{inode != nullptr ? txn.PathOf(*inode) : ".", trouble.error.Message()};
    });
  }
  for (const InodeId id : parts_.drains.HeldBehind(troubles)) {
    Txn txn(parts_.names);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || !inode->published() ||
        (!inode->removed() && inode->backing_links.size() <= inode->names.size()))
      continue;
    ++status.held_removals;
    if (inode->removed() && inode->is_file()) status.held_bytes += inode->validator.size;
  }
}

Result<> Flushes::DeclareWhole(InodeId inode) {
  TRY(parts_.write_access.CheckNames(inode));
  {
    Txn txn(parts_.names);
    Inode* file = TRY(CurrentInode(txn, inode));
    if (!file->is_file()) return {};
    parts_.scratch.End(txn, *file);
    if (file->writers > 0) parts_.lifecycle.DeclareWhole(txn, *file);
  }
  parts_.scratch.ReapplyPolicies({inode});
  return parts_.names.store().Commit();
}

Result<> Flushes::Land(InodeId inode, const std::atomic<bool>& stop) {
  const auto goes_on = [&](const FlushProgress&) { return !stop; };
  while (!stop) {
    const std::string path = TRY(PresentPath(parts_, inode));
    const Result<FlushOutcome> outcome =
        Flush({.paths = {path}, .timeout = parts_.settings.refusal_timeout, .declares = false}, goes_on);
    // After a rename, that may have been another file, or none.
    if (TRY(PresentPath(parts_, inode)) != path) continue;
    if (!TRY(outcome).landed) return WhyNotLanded(parts_, inode);
    if (outcome->failed_pipelines != 0) return Error{kPipelineFailed};
    // A flush passes over scratch, which the file may have become since it was asked for.
    Txn txn(parts_.names);
    const Inode* landed = TRY(txn.Get(inode));
    return landed->is_file() && landed->scratch ? Error{EBUSY} : Result<>();
  }
  return Error{ECANCELED};
}

}  // namespace tierfs::fs
