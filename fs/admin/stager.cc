#include "fs/admin/stager.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

#include "base/env/mutex.h"
#include "base/env/parallel.h"
#include "base/units.h"
#include "fs/admin/locations.h"
#include "fs/admin/tree_walk.h"

namespace tierfs::fs {
namespace {

using Action = StageRequest::Action;

constexpr size_t kWorkers = 32;
constexpr uint64_t kSegmentsPerTask = 2;
constexpr size_t kMostRemarks = 20;

std::string WhyItStays(Holding::Obstacle obstacle) {
  if (obstacle == Holding::Obstacle::kPinned) return "it is pinned; unpin it first";
  if (obstacle == Holding::Obstacle::kScratch)
    return "it is scratch; flush it by name to keep it, or remove it";
  return "it has been written again since it landed";
}

// One call of Stager::Stage or StageInode.
class Staging {
 public:
  Staging(const Stager::Parts& parts, StageOrder request, const std::atomic<bool>& stop)
      : parts_(parts), request_(std::move(request)), stop_(stop) {
    if (request_.action != Action::kPin && request_.action != Action::kUnpin) return;
    const uint64_t segment_bytes = parts_.hierarchy.segment_bytes();
    metad::Range& range = request_.range;
    range.begin = RoundDown(range.begin, segment_bytes);
    if (range.end != UINT64_MAX) range.end = RoundUp(range.end, segment_bytes);
  }

  Result<StageOutcome> Run(const std::function<Result<std::vector<FoundFile>>()>& find_files) {
    if (!request_.tier.empty() || request_.action == Action::kPin) {
      tier_ = request_.tier.empty() ? 0 : TRY(parts_.rules.TierNamed(request_.tier));
    }
    TRY(parts_.data.TakeWrites());
    files_ = TRY(find_files());
    files_left_ = files_.size();
    if (request_.action == Action::kPin) TRY(Pin());
    if (request_.loads && (request_.action == Action::kPin || request_.action == Action::kPrefetch))
      TRY(Load());
    if (request_.action == Action::kEvict) TRY(Evict());
    if (request_.action == Action::kUnpin)
      TRY(ChangePins([this](Layout& layout) { parts_.pins.Unpin(layout, request_.range); }, request_.range));
    TRY(parts_.names.store().Commit());
    parts_.hierarchy.Collect();
    if (stop_) return Error{ECANCELED};
    const MutexLock lock(mutex_);
    outcome_.files = files_.size();
    outcome_.bytes = bytes_done_;
    return std::move(outcome_);
  }

  Result<std::vector<FoundFile>> Find(std::span<const std::string> paths) {
    return FindFiles(parts_.file_system, paths, stop_,
                     [this](const Error& error) { Remark(error.Message(), error.code, true); });
  }

  [[nodiscard]] StageProgress Progress() const { return {files_left_, bytes_left_, bytes_done_}; }
  // Of the first thing that keeps the outcome from being whole.
  [[nodiscard]] int cause() {
    const MutexLock lock(mutex_);
    return cause_;
  }

 private:
  struct Task {
    size_t file = 0;
    metad::Range range;
  };

  [[nodiscard]] bool whole_files() const { return request_.range == metad::Range::From(0); }
  [[nodiscard]] metad::Range PartOf(const FoundFile& file) const {
    return request_.range.Within({0, file.size});
  }

  Result<> VisitAll(Errand::Kind kind,
                    const std::function<void(const FoundFile&, const Holding&)>& use = {}) {
    for (std::span<const FoundFile> rest = files_; !rest.empty();) {
      if (stop_ && kind != Errand::Kind::kUnshield) break;
      const std::span<const FoundFile> some = rest.first(std::min(rest.size(), DataService::kFilesPerVisit));
      rest = rest.subspan(some.size());
      const std::vector<Holdings> nodes = TRY(parts_.data.Visit({kind, request_.range}, some));
      for (size_t at = 0; use && at < some.size(); ++at) use(some[at], SumOf(nodes, at));
    }
    return {};
  }

  // Of all nodes, and of one tier or all.
  Result<Holdings::Tier> Room(std::optional<uint8_t> tier) {
    Holdings::Tier sum;
    for (const Holdings& node : TRY(parts_.data.Visit({}, {}))) {
      for (size_t at = 0; at < node.tiers.size(); ++at) {
        if (tier && at != *tier) continue;
        sum.capacity_bytes += node.tiers[at].capacity_bytes;
        sum.pin_allowance_bytes += node.tiers[at].pin_allowance_bytes;
        sum.pinned_space_bytes += node.tiers[at].pinned_space_bytes;
      }
    }
    return sum;
  }

  Result<> ChangePins(const std::function<void(Layout&)>& change, std::optional<metad::Range> unpinned) {
    std::vector<InodeId> changed;
    for (const FoundFile& file : files_) {
      const Result<metad::LayoutPtr> layout = parts_.lifecycle.LayoutOf(file.inode);
      if (!layout) continue;
      change(**layout);
      changed.push_back(file.inode);
    }
    return parts_.data.FollowPolicies(changed, unpinned);
  }

  bool IsPinnedElsewhere(const FoundFile& file) {
    const Result<metad::LayoutPtr> layout = parts_.layouts.Find(file.inode);
    if (!layout || !*layout) return false;
    const LayoutLock lock((*layout)->mutex);
    return (*layout)->file_policy.pin.value_or(*tier_) != *tier_;
  }

  [[nodiscard]] uint64_t BucketBytes(uint64_t size) const {
    const uint64_t tail = size % parts_.hierarchy.segment_bytes();
    return size - tail + (tail == 0 ? 0 : std::bit_ceil(std::max(tail, kPageBytes)));
  }

  Result<> Pin() {
    uint64_t wanted = 0;
    uint64_t ours = 0;
    bool pinned_elsewhere = false;
    TRY(VisitAll(Errand::Kind::kCount, [&](const FoundFile& file, const Holding& holding) {
      wanted = std::min(wanted + BucketBytes(PartOf(file).size()), uint64_t{1} << 62U);
      pinned_elsewhere = pinned_elsewhere || (!whole_files() && IsPinnedElsewhere(file));
      ours += holding.tiers[*tier_].pinned_space_bytes;
    }));
    if (pinned_elsewhere) return Error{EBUSY};
    const Holdings::Tier room = TRY(Room(tier_));
    const uint64_t others = std::max(room.pinned_space_bytes, ours) - ours;
    if (others + wanted > room.pin_allowance_bytes) {
      return Explained(
          ENOSPC,
          fmt::format("cannot pin {} in tier {}, which can pin {}{}; pin less, or choose a larger "
                      "tier with --tier",
                      FormatSize(wanted), parts_.hierarchy[*tier_].name, FormatSize(room.pin_allowance_bytes),
                      others > 0 ? " and has " + FormatSize(others) + " pinned already" : ""));
    }
    if (!whole_files() || stop_) return {};
    return ChangePins([this](Layout& layout) { parts_.pins.PinFile(layout, *tier_); }, std::nullopt);
  }

  Result<> Load() {
    const uint64_t step = kSegmentsPerTask * parts_.hierarchy.segment_bytes();
    const uint64_t room = step + TRY(Room(std::nullopt)).capacity_bytes;
    std::vector<Task> tasks;
    for (size_t file = 0; file < files_.size(); ++file) {
      const metad::Range part = PartOf(files_[file]);
      const uint64_t size = std::min(part.size(), room - std::min<uint64_t>(room, bytes_left_));
      for (uint64_t at = RoundDown(part.begin, step); size > 0 && at < part.begin + size; at += step)
        tasks.push_back({file, metad::Range{at, at + step}.Within({part.begin, part.begin + size})});
      bytes_left_ += size;
      if (size == 0) --files_left_;
      out_of_room_ = out_of_room_ || size < part.size();
    }

    TRY(VisitAll(Errand::Kind::kShield));
    out_of_room_ = !LoadAll(tasks) || out_of_room_;
    TRY(VisitAll(Errand::Kind::kUnshield));
    if (!out_of_room_) return {};
    const MutexLock lock(mutex_);
    if (std::exchange(outcome_.whole, false)) cause_ = ENOSPC;
    outcome_.remarks.push_back(fmt::format("not all of it fits {}; name fewer files, or give larger tiers",
                                           tier_ ? "tier " + parts_.hierarchy[*tier_].name : "the tiers"));
    return {};
  }

  // Both return false if there is no more room.
  bool LoadAll(const std::vector<Task>& tasks) {
    for (std::atomic<size_t> next = 0; next < tasks.size() && !stop_;) {
      std::vector<size_t> turned_away;
      std::atomic<bool> crowded = false;
      RunOnThreads(std::min(kWorkers, tasks.size() - next), [&] {
        while (!crowded && !stop_) {
          const size_t at = next++;
          if (at >= tasks.size()) return;
          if (Load(tasks[at])) continue;
          crowded = true;
          const MutexLock lock(mutex_);
          turned_away.push_back(at);
        }
      });
      // The others may only have been quicker to the room that it made.
      if (!std::ranges::all_of(turned_away, [&](size_t at) { return Load(tasks[at]); })) return false;
    }
    return true;
  }
  bool Load(const Task& task) {
    const FoundFile& file = files_[task.file];
    const auto load = [&]() -> Result<placement::Loader::Loaded> {
      const metad::LayoutPtr layout = TRY(parts_.opens.CurrentLayout(file.inode));
      if ((LayoutLock(layout->mutex), layout->file_policy.bypass)) {
        if (task.range.begin == request_.range.begin)
          LeaveOut(file, Explained(EINVAL, "it is in bypass mode, which uses no tier"), file.named);
        return placement::Loader::Loaded{};
      }
      return parts_.data.Load(layout, {.range = task.range,
                                       .tier = tier_,
                                       .pins_segments = request_.action == Action::kPin && !whole_files(),
                                       .node = request_.node});
    };
    const Result<placement::Loader::Loaded> loaded = load();
    if (!loaded) LeaveOut(file, loaded.error(), true);
    if (loaded) bytes_done_ += loaded->fetched_bytes + loaded->moved_bytes;
    if (loaded && loaded->out_of_room) return false;
    bytes_left_ -= task.range.size();
    if (task.range.end == PartOf(file).end) --files_left_;
    return true;
  }

  Result<> Evict() {
    return VisitAll(Errand::Kind::kEvict, [this](const FoundFile& file, const Holding& holding) {
      --files_left_;
      bytes_done_ += holding.evicted_bytes;
      if (holding.obstacle != Holding::Obstacle::kNone) {
        LeaveOut(file, Explained(EBUSY, WhyItStays(holding.obstacle)), file.named);
      } else if (holding.evicted_bytes > 0) {
        parts_.kernel.Use([&](KernelCache& cache) { cache.WriteBackAndForgetData(file.inode); });
      }
    });
  }

  void LeaveOut(const FoundFile& file, const Error& cause, bool fails) {
    Txn txn(parts_.names);
    const Inode* inode = txn.Find(file.inode);
    Remark(fmt::format("{}: {}", inode != nullptr ? txn.PathOf(*inode) : "a removed file", cause.Message()),
           cause.code, fails);
  }

  void Remark(const std::string& remark, int cause, bool fails) {
    const MutexLock lock(mutex_);
    if (fails && std::exchange(outcome_.whole, false)) cause_ = cause;
    if (outcome_.remarks.size() + 1 < kMostRemarks && std::ranges::count(outcome_.remarks, remark) == 0) {
      outcome_.remarks.push_back(remark);
    }
  }

  const Stager::Parts& parts_;
  StageOrder request_;
  const std::atomic<bool>& stop_;
  std::optional<uint8_t> tier_;
  std::vector<FoundFile> files_;
  bool out_of_room_ = false;

  std::atomic<uint64_t> files_left_ = 0;
  std::atomic<uint64_t> bytes_left_ = 0;
  std::atomic<uint64_t> bytes_done_ = 0;
  Mutex mutex_;
  StageOutcome outcome_ PROTECTED_BY(mutex_){.whole = true};
  int cause_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace

Result<StageOutcome> Stager::Stage(const StageRequest& request,
                                   const std::function<bool(const StageProgress&)>& progress, uint32_t node) {
  std::atomic<bool> stop = false;
  Staging staging(parts_, {.action = request.action, .tier = request.tier, .node = node}, stop);
  return WhileTicking(
      std::chrono::milliseconds(100),
      [&] {
        if (progress && !progress(staging.Progress())) stop = true;
      },
      [&] { return staging.Run([&] { return staging.Find(request.paths); }); });
}

Result<> Stager::StageInode(const StageOrder& order, const std::atomic<bool>& stop) {
  Staging staging(parts_, order, stop);
  const auto find_files = [&]() -> Result<std::vector<FoundFile>> {
    std::string path;
    {
      Txn txn(parts_.names);
      const Inode* inode = TRY(CurrentInode(txn, order.inode));
      if (inode->removed()) return Error{ENOENT};
      if (inode->is_file()) return std::vector<FoundFile>{{inode->id, inode->attrs.size, true}};
      path = txn.PathOf(*inode);
    }
    return staging.Find({&path, 1});
  };
  return TRY(staging.Run(find_files)).whole ? Result<>() : Error{staging.cause()};
}

}  // namespace tierfs::fs
