#include "cluster/admin/remote_data.h"

#include <absl/container/flat_hash_map.h>
#include <fcntl.h>

#include <set>

#include "base/log.h"
#include "cluster/data/sources.h"

namespace tierfs::cluster {
namespace {

constexpr size_t kMostProblems = 5000;
constexpr Duration kReplacedStayFor = std::chrono::milliseconds(500);

void AddNode(fs::VolumeStatus& job, fs::VolumeStatus node) {
  using Status = fs::VolumeStatus;
  for (const auto field :
       {&Status::dirty_bytes, &Status::backing_read_bytes, &Status::backing_written_bytes,
        &Status::backing_requests, &Status::problem_count, &Status::scratch_bytes, &Status::hit_bytes,
        &Status::miss_bytes, &Status::promoted_bytes, &Status::demoted_bytes}) {
    job.*field += node.*field;
  }
  using Prefetch = fs::PrefetchStatus;
  for (const auto field :
       {&Prefetch::fetched_bytes, &Prefetch::used_bytes, &Prefetch::wasted_bytes, &Prefetch::dropped_events})
    job.prefetch.*field += node.prefetch.*field;
  job.preload.read_bytes += node.preload.read_bytes;
  job.preload.written_bytes += node.preload.written_bytes;
  for (fs::Problem& problem : node.problems) {
    problem.message = fmt::format("rank {}: {}", job.nodes.size(), problem.message);
    if (job.problems.size() < kMostProblems) job.problems.push_back(std::move(problem));
  }
  job.nodes.push_back(std::move(node.nodes.front()));
}

uint64_t RecordedDirtyBytes(metad::Layouts& layouts) {
  uint64_t bytes = 0;
  LogIfFailed(layouts.ForEach([&](const metad::Layout& layout) -> Result<> {
    bytes += layout.far.extents.dirty_bytes();
    return {};
  }));
  return bytes;
}

using Loaded = placement::Loader::Loaded;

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

Result<Loaded> LoadLot(RpcEndpoint& rpc, const Map& map, const Lot& lot, fs::LoadOrder order) {
  using Kind = Source::Kind;
  const Source& source = lot.first;
  if (source.kind == Kind::kLost) return placement::LostError();
  if (source.kind == Kind::kZeros) return Loaded();
  if (source.kind != Kind::kBase) {
    order.range = source.range;
    Result<Loaded> loaded = Call(rpc, source.rank, kLoad, source.id, {}, order);
    if (loaded.code() != ENODATA || source.kind == Kind::kDirty) return loaded;
  }
  order.range = lot.ranges.Span();
  return Call(rpc, map.home, kLoad, 0, map.base, order);
}

// Has each node load what it holds of an open file's range, and each home the rest.
Result<Loaded> LoadOnNodes(RpcEndpoint& rpc, FileId file, const fs::LoadOrder& order,
                           uint64_t segment_bytes) {
  const uint64_t window_bytes = kWindowSegments * segment_bytes;
  Loaded all;
  for (uint64_t window = order.range.begin / window_bytes; window * window_bytes < order.range.end;
       ++window) {
    metad::RangeSet left(order.range.Within(Range{0, window_bytes}.Shifted(window * window_bytes)));
    TRY(WhileItMoves([&](bool again) -> Result<> {
      const Map map = TRY(Call(rpc, OwnerOf(file, rpc.size()), kLocate, file, order.node, window, again));
      for (const Lot& lot : LotsOf(map, left, segment_bytes)) {
        const Loaded loaded = TRY(LoadLot(rpc, map, lot, order));
        all.fetched_bytes += loaded.fetched_bytes;
        all.moved_bytes += loaded.moved_bytes;
        all.out_of_room = all.out_of_room || loaded.out_of_room;
        left.Remove(lot.ranges);
      }
      return {};
    }));
  }
  return all;
}

}  // namespace

RemoteData::RemoteData(RpcEndpoint& rpc, const Parts& parts, const NameService::Parts& names,
                       const FileService::Parts& files, bool recovers)
    : rpc_(rpc),
      parts_(parts),
      recovers_(recovers),
      names_(std::in_place, rpc, names),
      files_(std::in_place, rpc, files),
      ticker_(std::in_place, kReplacedStayFor, [this] { names_->ForgetReplaced(); }),
      service_(rpc) {
  service_.On(kNeedRoom, this, &RemoteData::NeedRoom);
}

void RemoteData::EndServices() {
  service_.End();
  ticker_.reset();
  // Its requests may use the other.
  names_.reset();
  files_.reset();
}

Result<> RemoteData::Stop(bool keeps) {
  TRY(parts_.tiers.Settle());
  EndServices();
  parts_.tiers.Stop();
  return keeps ? parts_.tiers.RecordLandings() : Result<>();
}

Result<> RemoteData::TakeWrites() {
  AboutToBlock();
  TRY(CallAll(rpc_, kPublishAll));
  return {};
}

Result<> RemoteData::CollectWrites(const std::optional<std::vector<InodeId>>& files) {
  AboutToBlock();
  TRY(CallAll(rpc_, kCollectWrites, files));
  return {};
}

template <typename Reply, typename First>
Result<std::vector<Reply>> RemoteData::CallAbout(std::span<const fs::FoundFile> files,
                                                 Method<Reply, First, std::vector<Subject>> method,
                                                 const First& first) {
  AboutToBlock();
  // So that parts hold nothing that was overwritten, and know what has landed.
  TRY(parts_.tiers.Settle());
  std::vector<std::vector<Subject>> subjects(rpc_.size());
  for (const fs::FoundFile& file : files) {
    Subject subject{file};
    std::set<std::pair<Rank, uint64_t>> parts;
    if (const metad::LayoutPtr layout = TRY(parts_.layouts.Find(file.inode))) {
      const metad::LayoutLock lock(layout->mutex);
      subject.file_policy = layout->file_policy;
      for (const Extent& extent : layout->far.extents.All()) parts.emplace(extent.rank, extent.part);
    }
    for (std::vector<Subject>& own : subjects) own.push_back(subject);
    for (const auto& [rank, part] : parts) subjects[rank].back().parts.push_back(part);
  }
  std::vector<Pending<Reply>> calls;
  calls.reserve(subjects.size());
  for (Rank rank = 0; rank < rpc_.size(); ++rank)
    calls.push_back(Begin(rpc_, rank, method, first, subjects[rank]));
  return WaitForAll(calls);
}

Result<std::vector<fs::Holdings>> RemoteData::Visit(const fs::Errand& errand,
                                                    std::span<const fs::FoundFile> files) {
  return CallAbout(files, kVisit, errand);
}

Result<> RemoteData::FollowPolicies(std::span<const InodeId> files, std::optional<Range> unpinned) {
  std::vector<fs::FoundFile> some;
  for (const InodeId& file : files) {
    // A layout that was handed out would bring the old policy back.
    TRY(files_->RecallLayouts(file, Recall::kChanged));
    some.push_back({file});
    if (some.size() == kFilesPerVisit || &file == &files.back())
      TRY(CallAbout(std::exchange(some, {}), kFollowPolicies, unpinned));
  }
  return {};
}

Result<Loaded> RemoteData::Load(const metad::LayoutPtr& layout, const fs::LoadOrder& order) {
  const OpenedFile opened = TRY(files_->Open(order.node, layout->id, O_RDONLY));
  Result<Loaded> loaded = LoadOnNodes(rpc_, layout->id, order, parts_.hierarchy.segment_bytes());
  LogIfFailed(files_->Release(opened.handle));
  return loaded;
}

// Each home sees all reads of its windows, so it can follow its share of the plan.
Result<> RemoteData::Announce(Rank node, uint64_t plan, InodeId file, std::span<const Range> ranges) {
  const uint64_t window_bytes = kWindowSegments * parts_.hierarchy.segment_bytes();
  std::map<uint64_t, Rank> homes;
  std::map<Rank, std::vector<Range>> shares;
  for (Range rest : ranges) {
    while (!rest.empty()) {
      const uint64_t window = rest.begin / window_bytes;
      if (!homes.contains(window))
        homes[window] = TRY(Call(rpc_, OwnerOf(file, rpc_.size()), kHomeOf, file, window, node));
      rest.begin = shares[homes[window]].emplace_back(rest.Within({0, (window + 1) * window_bytes})).end;
    }
  }
  for (const auto& [home, share] : shares) TRY(Call(rpc_, home, kAnnounce, PlanOf(node, plan), file, share));
  return {};
}

Result<> RemoteData::Withdraw(Rank node, uint64_t plan) {
  TRY(CallAll(rpc_, kWithdraw, PlanOf(node, plan)));
  return {};
}

fs::DataService::Flow RemoteData::flow() {
  Flow sum;
  const Result<std::vector<Flow>> nodes = CallAll(rpc_, kFlow);
  for (const Flow& node : nodes ? *nodes : std::vector<Flow>()) {
    sum.dirty_bytes += node.dirty_bytes;
    sum.landed_bytes += node.landed_bytes;
  }
  return sum;
}

void RemoteData::AddTo(fs::VolumeStatus& status) {
  AboutToBlock();
  LogIfFailed(parts_.tiers.Settle());
  // The volume itself holds no bytes, and fetches none.
  status.tiers.clear();
  status.prefetch.dropped_events = 0;
  if (recovers_) {
    status.dirty_bytes = RecordedDirtyBytes(parts_.layouts);
  } else if (Result<std::vector<fs::VolumeStatus>> nodes = CallAll(rpc_, kNodeStatus)) {
    for (fs::VolumeStatus& node : *nodes) AddNode(status, std::move(node));
  } else {
    ++status.problem_count;
    status.problems.push_back(
        {fs::Problem::Kind::kNotice, ".", "the nodes' figures are missing: " + nodes.error().Message()});
  }
}

void RemoteData::Hurry() {
  for (Rank rank = 0; rank < rpc_.size(); ++rank) Tell(rpc_, rank, kPublishEagerly);
}

Result<> RemoteData::NeedRoom(Duration waited) {
  // The room may be taken by what any node has not published, or by replaced files.
  if (gatherings_.Pass()) {
    for (Rank rank = 0; rank < rpc_.size(); ++rank) Tell(rpc_, rank, kPublishAll);
    names_->ForgetReplaced();
  }
  return parts_.allocator.NoteFarWait(waited);
}

}  // namespace tierfs::cluster
