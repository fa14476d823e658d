#include "fs/admin/locations.h"

#include <map>

namespace tierfs::fs {
namespace {

using OnVisited = std::function<Result<>(const std::string& path, const FoundFile& file,
                                         std::span<const Holdings> nodes, size_t position)>;

Result<> VisitBelow(DataService& data, FileSystem& file_system, Errand::Kind kind, const std::string& path,
                    const OnVisited& on_visited) {
  TRY(data.TakeWrites());
  std::vector<std::string> paths;
  std::vector<FoundFile> files;
  const auto pass_on = [&]() -> Result<> {
    const std::vector<Holdings> nodes = TRY(data.Visit({kind}, files));
    for (size_t at = 0; at < files.size(); ++at) TRY(on_visited(paths[at], files[at], nodes, at));
    paths.clear();
    files.clear();
    return {};
  };
  TRY(VisitFiles(file_system, path, [&](const std::string& at, const Entry& entry) {
    paths.push_back(at);
    files.push_back({entry.inode, static_cast<uint64_t>(entry.attr.st_size)});
    return files.size() == DataService::kFilesPerVisit ? pass_on() : Result<>();
  }));
  return pass_on();
}

std::vector<NodeShare> SharesOf(std::span<const Holdings> nodes, size_t file) {
  std::vector<NodeShare> shares;
  for (uint32_t rank = 0; rank < nodes.size(); ++rank) {
    NodeShare share{rank, nodes[rank].host};
    for (const Holding::Tier& tier : nodes[rank].files[file].tiers) share.bytes += tier.bytes;
    if (share.bytes > 0 && !share.host.empty()) shares.push_back(std::move(share));
  }
  return shares;
}

std::vector<FileHeat::Segment> SumHeat(std::span<const Holdings> nodes, size_t file) {
  std::map<uint64_t, FileHeat::Segment> sums;
  for (const Holdings& node : nodes) {
    for (const FileHeat::Segment& segment : node.files[file].heat) {
      const auto [known, is_new] = sums.try_emplace(segment.offset, segment);
      if (is_new) continue;
      known->second.score += segment.score;
      known->second.references += segment.references;
      if (known->second.tier.empty()) known->second.tier = segment.tier;
    }
  }
  std::vector<FileHeat::Segment> segments;
  segments.reserve(sums.size());
  for (auto& [offset, segment] : sums) segments.push_back(std::move(segment));
  return segments;
}

}  // namespace

std::vector<std::string> TierNamesOf(std::span<const Holdings> nodes) {
  std::vector<std::string> names;
  for (const Holdings& node : nodes) {
    for (const Holdings::Tier& tier : node.tiers) {
      if (std::ranges::count(names, tier.name) == 0) names.push_back(tier.name);
    }
  }
  return names;
}

Holding SumOf(std::span<const Holdings> nodes, size_t file) {
  const std::vector<std::string> names = TierNamesOf(nodes);
  Holding sum{.tiers = std::vector<Holding::Tier>(names.size()), .heat = SumHeat(nodes, file)};
  for (const Holdings& node : nodes) {
    const Holding& holding = node.files[file];
    for (size_t tier = 0; tier < node.tiers.size(); ++tier) {
      Holding::Tier& same = sum.tiers[std::ranges::find(names, node.tiers[tier].name) - names.begin()];
      same.bytes += holding.tiers[tier].bytes;
      same.pinned_bytes += holding.tiers[tier].pinned_bytes;
      same.pinned_space_bytes += holding.tiers[tier].pinned_space_bytes;
    }
    sum.dirty_bytes += holding.dirty_bytes;
    sum.evicted_bytes += holding.evicted_bytes;
    if (holding.obstacle != Holding::Obstacle::kNone) sum.obstacle = holding.obstacle;
  }
  return sum;
}

Result<> VisitLocations(DataService& data, FileSystem& file_system, const std::string& path,
                        const std::function<Result<>(InodeId, FileLocation)>& visit) {
  const auto locate = [&](const std::string& at, const FoundFile& file, std::span<const Holdings> nodes,
                          size_t position) -> Result<> {
    const Holding sum = SumOf(nodes, position);
    FileLocation location{at, file.size, sum.dirty_bytes};
    for (const Holding::Tier& tier : sum.tiers) location.tier_bytes.push_back(tier.bytes);
    location.nodes = SharesOf(nodes, position);
    return visit(file.inode, std::move(location));
  };
  return VisitBelow(data, file_system, Errand::Kind::kCount, path, locate);
}

Result<> VisitHeat(DataService& data, FileSystem& file_system, const std::string& path,
                   const std::function<void(const FileHeat&)>& visit) {
  return VisitBelow(
      data, file_system, Errand::Kind::kHeat, path,
      [&](const std::string& at, const FoundFile& file, std::span<const Holdings> nodes, size_t position) {
        visit({.path = at, .size = file.size, .segments = SumHeat(nodes, position)});
        return Result<>();
      });
}

}  // namespace tierfs::fs
