#include <fmt/format.h>

#include <algorithm>
#include <bit>

#include "base/env/mutex.h"
#include "base/env/parallel.h"
#include "base/units.h"
#include "fs/admin/tree_walk.h"
#include "fs/admin/volume_parts.h"
#include "fs/steering/pins.h"
#include "fs/steering/staging.h"
#include "placement/cache/segment_edit.h"
#include "placement/reading/loader.h"

namespace tierfs::fs {
namespace {

using Action = StageRequest::Action;
using placement::EvictionList;

constexpr size_t kWorkers = 32;
constexpr uint64_t kSegmentsPerTask = 2;
constexpr size_t kMostRemarks = 20;
// So that the last files of a request do not push its first ones out. It ends with the request.
constexpr Duration kShieldFor = std::chrono::hours(1);

std::string_view WhyItStays(const metad::Segment& segment, const metad::StoredPolicy& file_policy) {
  if (file_policy.pin || segment.pinned) return "it is pinned; unpin it first";
  if (file_policy.scratch) return "it is scratch; flush it by name to keep it, or remove it";
  return "it has been written again since it landed";
}

// One call of Volume::Stage or StageInode.
class Staging {
 public:
  Staging(Core& core, StageOrder request, const std::atomic<bool>& stop)
      : core_(core), engine_(core.engine), request_(std::move(request)), loader_(engine_), stop_(stop) {
    if (request_.action != Action::kPin && request_.action != Action::kUnpin) return;
    const uint64_t segment_bytes = engine_.hierarchy.segment_bytes();
    metad::Range& range = request_.range;
    range.begin = RoundDown(range.begin, segment_bytes);
    if (range.end != UINT64_MAX) range.end = RoundUp(range.end, segment_bytes);
  }

  Result<StageOutcome> Run(const std::function<Result<std::vector<FoundFile>>()>& find_files) {
    if (!request_.tier.empty() || request_.action == Action::kPin) {
      tier_ = request_.tier.empty() ? 0 : TRY(engine_.rules.TierNamed(request_.tier));
    }
    files_ = TRY(find_files());
    files_left_ = files_.size();
    if (request_.action == Action::kPin) TRY(Pin());
    if (request_.loads && (request_.action == Action::kPin || request_.action == Action::kPrefetch)) Load();
    if (request_.action == Action::kEvict)
      ForEachLayout([this](const FoundFile& file, Layout& layout) { Evict(file, layout); });
    if (request_.action == Action::kUnpin)
      ForEachLayout([this](const FoundFile&, Layout& layout) { Unpin(engine_, layout, request_.range); });
    TRY(engine_.store.Commit());
    engine_.hierarchy.Collect();
    if (request_.action == Action::kEvict) engine_.hierarchy.ReclaimAll();
    if (stop_) return Error{ECANCELED};
    const MutexLock lock(mutex_);
    outcome_.files = files_.size();
    outcome_.bytes = bytes_done_;
    return std::move(outcome_);
  }

  Result<std::vector<FoundFile>> Find(FileSystem& file_system, std::span<const std::string> paths) {
    return FindFiles(file_system, paths, stop_,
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

  // Those that the layout has within the request's range. Needs its lock.
  [[nodiscard]] std::vector<uint64_t> SegmentsOf(const Layout& layout) const {
    const uint64_t segment_bytes = engine_.hierarchy.segment_bytes();
    std::vector<uint64_t> indices;
    for (auto at = layout.segments.lower_bound(request_.range.begin / segment_bytes);
         at != layout.segments.end() && at->first * segment_bytes < request_.range.end; ++at) {
      indices.push_back(at->first);
    }
    return indices;
  }

  // Only those of which the tiers know anything, unless the request is to change their pins.
  void ForEachLayout(const std::function<void(const FoundFile&, Layout&)>& visit) {
    const bool all = request_.action == Action::kPin || request_.action == Action::kUnpin;
    for (const FoundFile& file : files_) {
      const Result<metad::LayoutPtr> layout =
          all ? engine_.lifecycle.LayoutOf(file.inode) : engine_.layouts.Find(file.inode);
      if (layout && *layout) visit(file, **layout);
    }
  }

  [[nodiscard]] uint64_t BucketBytes(uint64_t size) const {
    const uint64_t tail = size % engine_.hierarchy.segment_bytes();
    return size - tail + (tail == 0 ? 0 : std::bit_ceil(std::max(tail, kPageBytes)));
  }

  Result<> Pin() {
    placement::Tier& tier = engine_.hierarchy[*tier_];
    const uint64_t allowance = engine_.hierarchy.PinAllowance(*tier_);
    uint64_t wanted = 0;
    uint64_t ours = 0;
    bool pinned_elsewhere = false;
    ForEachLayout([&](const FoundFile& file, Layout& layout) {
      const LayoutLock lock(layout.mutex);
      wanted = std::min(wanted + BucketBytes(PartOf(file).size()), uint64_t{1} << 62U);
      pinned_elsewhere = layout.file_policy.pin && layout.file_policy.pin != tier_;
      for (const uint64_t index : SegmentsOf(layout)) {
        const metad::Segment& segment = layout.segments.at(index);
        if (segment.pinned && segment.live.tier == *tier_) ours += segment.live.space_bytes();
      }
    });
    if (pinned_elsewhere && !whole_files()) return Error{EBUSY};
    const uint64_t others = std::max<uint64_t>(tier.list(EvictionList::kPinned).bucket_bytes, ours) - ours;
    if (others + wanted > allowance) {
      return Explained(
          ENOSPC, fmt::format("cannot pin {} in tier {}, which can pin {}{}; pin less, or choose a larger "
                              "tier with --tier",
                              FormatSize(wanted), tier.name, FormatSize(allowance),
                              others > 0 ? " and has " + FormatSize(others) + " pinned already" : ""));
    }
    if (!whole_files()) return {};
    ForEachLayout([this](const FoundFile&, Layout& layout) { PinFile(engine_, layout, *tier_); });
    return {};
  }

  void Load() {
    const uint64_t step = kSegmentsPerTask * engine_.hierarchy.segment_bytes();
    uint64_t room = step;
    for (size_t tier = 0; tier < engine_.hierarchy.size(); ++tier)
      room += engine_.hierarchy[tier].capacity_bytes();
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

    ForEachLayout(
        [this](const FoundFile&, Layout& layout) { loader_.Shield(layout, kShieldFor, request_.range); });
    out_of_room_ = !LoadAll(tasks) || out_of_room_;
    ForEachLayout([this](const FoundFile&, Layout& layout) {
      loader_.Shield(layout, {}, request_.range);
      const LayoutLock lock(layout.mutex);
      engine_.organizer.GatherLater(layout);
    });
    if (!out_of_room_) return;
    const MutexLock lock(mutex_);
    if (std::exchange(outcome_.whole, false)) cause_ = ENOSPC;
    outcome_.remarks.push_back(fmt::format("not all of it fits {}; name fewer files, or give larger tiers",
                                           tier_ ? "tier " + engine_.hierarchy[*tier_].name : "the tiers"));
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
      const metad::LayoutPtr layout = TRY(core_.CurrentLayout(file.inode));
      if ((LayoutLock(layout->mutex), layout->file_policy.bypass)) {
        if (task.range.begin == request_.range.begin)
          LeaveOut(file, Explained(EINVAL, "it is in bypass mode, which uses no tier"), file.named);
        return placement::Loader::Loaded{};
      }
      const placement::Loader::Hold hold(layout);
      placement::Loader::Loaded loaded =
          TRY(loader_.Load(*layout, {.range = task.range,
                                     .fastest_tier = tier_.value_or(0),
                                     .slowest_tier = tier_ ? size_t{*tier_} : SIZE_MAX,
                                     .expected_within = kShieldFor}));
      if (request_.action == Action::kPin && !whole_files() && !loaded.out_of_room)
        loaded.out_of_room = !PinSegments(engine_, *layout, task.range, *tier_);
      return loaded;
    };
    const Result<placement::Loader::Loaded> loaded = load();
    if (!loaded) LeaveOut(file, loaded.error(), true);
    if (loaded) bytes_done_ += loaded->fetched_bytes + loaded->moved_bytes;
    if (loaded && loaded->out_of_room) return false;
    bytes_left_ -= task.range.size();
    if (task.range.end == PartOf(file).end) --files_left_;
    return true;
  }

  void Evict(const FoundFile& file, Layout& layout) {
    --files_left_;
    std::string_view obstacle;
    {
      const LayoutLock lock(layout.mutex);
      if (stop_ || layout.segments.empty()) return;
      for (const uint64_t index : SegmentsOf(layout)) {
        if (!EvictSegment(layout, index))
          obstacle = WhyItStays(layout.segments.at(index), layout.file_policy);
      }
      ++layout.base_version;  // So that no fetch in flight brings it back.
      engine_.hierarchy.Save(layout);
    }
    if (!obstacle.empty()) LeaveOut(file, Explained(EBUSY, std::string(obstacle)), file.named);
    if (obstacle.empty())
      core_.kernel.Use([&](KernelCache& cache) { cache.WriteBackAndForgetData(file.inode); });
  }

  // False if any of its bytes in the range stay.
  bool EvictSegment(Layout& layout, uint64_t index) {
    const uint64_t base = index * engine_.hierarchy.segment_bytes();
    const metad::Range inside{std::max(request_.range.begin, base) - base, request_.range.end - base};
    const metad::Segment& held = layout.segments.at(index);
    metad::RangeSet clean = held.live.valid.Within(inside);
    if (layout.file_policy.pin || held.pinned) return clean.empty();
    clean.Remove(held.dirty);
    bytes_done_ += clean.bytes();
    placement::SegmentEdit segment(engine_.hierarchy, layout, index);
    placement::Pieces(engine_.hierarchy).Trim(segment->live, clean);
    return !segment->dirty.Overlaps(inside);
  }

  void LeaveOut(const FoundFile& file, const Error& cause, bool fails) {
    Txn txn(engine_.names);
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

  Core& core_;
  placement::Engine& engine_;
  StageOrder request_;
  placement::Loader loader_;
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

Result<StageOutcome> Volume::Stage(const StageRequest& request,
                                   const std::function<bool(const StageProgress&)>& progress) {
  parts_->core->lending.CollectAll();
  std::atomic<bool> stop = false;
  Staging staging(*parts_->core, {.action = request.action, .tier = request.tier}, stop);
  return WhileTicking(
      std::chrono::milliseconds(100),
      [&] {
        if (progress && !progress(staging.Progress())) stop = true;
      },
      [&] { return staging.Run([&] { return staging.Find(file_system(), request.paths); }); });
}

Result<> StageInode(Core& core, FileSystem& file_system, const StageOrder& order,
                    const std::atomic<bool>& stop) {
  Staging staging(core, order, stop);
  const auto find_files = [&]() -> Result<std::vector<FoundFile>> {
    std::string path;
    {
      Txn txn(core.engine.names);
      const Inode* inode = TRY(Core::Current(txn, order.inode));
      if (inode->removed()) return Error{ENOENT};
      if (inode->is_file()) return std::vector<FoundFile>{{inode->id, inode->attrs.size, true}};
      path = txn.PathOf(*inode);
    }
    return staging.Find(file_system, {&path, 1});
  };
  return TRY(staging.Run(find_files)).whole ? Result<>() : Error{staging.cause()};
}

}  // namespace tierfs::fs
