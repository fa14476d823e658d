#include <map>
#include <numeric>
#include <set>

#include "cluster/admin/job_service.h"
#include "fs/admin/tree_walk.h"

namespace tierfs::cluster {
namespace {

constexpr size_t kFilesPerBatch = 256;
constexpr size_t kSegmentsPerReport = 4096;

// Adds one node's share of the file. `tier_names` grows by those that only this node has.
void Add(fs::FileLocation& file, std::vector<std::string>& tier_names, Rank rank, const Holdings& node,
         const Holding& holding) {
  for (size_t tier = 0; tier < node.tier_names.size(); ++tier) {
    const size_t at = std::ranges::find(tier_names, node.tier_names[tier]) - tier_names.begin();
    if (at == tier_names.size()) tier_names.push_back(node.tier_names[tier]);
    file.tier_bytes.resize(tier_names.size());
    file.tier_bytes[at] += holding.tier_bytes[tier];
  }
  file.dirty_bytes += holding.dirty_bytes;
  if (!holding.pinned_to.empty()) file.pinned_to = holding.pinned_to;
  const uint64_t bytes = std::reduce(holding.tier_bytes.begin(), holding.tier_bytes.end());
  if (bytes > 0) file.nodes.push_back({rank, node.host, bytes});
}

// The nodes' references to one segment add up.
std::vector<fs::FileHeat::Segment> MergeHeat(const std::vector<Holdings>& nodes, size_t file, uint64_t size) {
  std::map<uint64_t, fs::FileHeat::Segment> merged;
  for (const Holdings& node : nodes) {
    for (const fs::FileHeat::Segment& segment : node.files[file].heat) {
      if (segment.offset >= size) continue;
      const auto [known, is_new] = merged.try_emplace(segment.offset, segment);
      known->second.length = std::min(segment.length, size - segment.offset);
      if (is_new) continue;
      known->second.score += segment.score;
      known->second.references += segment.references;
      if (known->second.tier.empty()) known->second.tier = segment.tier;
    }
  }
  std::vector<fs::FileHeat::Segment> segments;
  segments.reserve(merged.size());
  for (auto& [offset, segment] : merged) segments.push_back(std::move(segment));
  return segments;
}

}  // namespace

Result<std::vector<Holdings>> JobService::Visit(Errand errand, std::span<const Found> files) {
  std::vector<std::vector<Subject>> subjects(rpc_.size());
  for (const Found& file : files) {
    std::set<std::pair<Rank, uint64_t>> parts;
    if (const metad::LayoutPtr layout = TRY(engine_.layouts.Find(file.file))) {
      const metad::LayoutLock lock(layout->mutex);
      for (const Extent& extent : layout->far.extents.All()) parts.emplace(extent.rank, extent.part);
    }
    for (std::vector<Subject>& own : subjects) own.push_back({file.file, file.size});
    for (const auto& [rank, part] : parts) subjects[rank].back().parts.push_back(part);
  }
  std::vector<Pending<Holdings>> calls;
  calls.reserve(subjects.size());
  for (Rank rank = 0; rank < rpc_.size(); ++rank)
    calls.push_back(Begin(rpc_, rank, kVisit, errand, subjects[rank]));
  return WaitForAll(calls);
}

Result<> JobService::VisitAll(Errand errand, const std::string& path, const OnBatch& on_batch) {
  AboutToBlock();
  // So that sizes are up to date, and parts hold nothing that was overwritten.
  TRY(CallAll(rpc_, kPublishAll));
  TRY(tiers_.Settle());
  std::vector<Found> batch;
  const auto pass_on = [&]() -> Result<> {
    const std::vector<Found> files = std::exchange(batch, {});
    return on_batch(files, TRY(Visit(errand, files)));
  };
  TRY(fs::VisitFiles(volume_.file_system(), path,
                     [&](const std::string& at, const fs::Entry& entry) -> Result<> {
                       batch.push_back({at, entry.inode, static_cast<uint64_t>(entry.attr.st_size)});
                       return batch.size() == kFilesPerBatch ? pass_on() : Result<>();
                     }));
  return pass_on();
}

Result<> JobService::Where(const std::string& path, Listener listener) {
  return VisitAll(Errand::kCount, path,
                  [&](std::span<const Found> files, const std::vector<Holdings>& nodes) -> Result<> {
                    Located located{.tier_names = nodes.front().tier_names};
                    for (size_t at = 0; at < files.size(); ++at) {
                      fs::FileLocation& file =
                          located.files.emplace_back(fs::FileLocation{files[at].path, files[at].size});
                      if (metad::Txn txn(engine_.names);
                          const metad::Inode* node = txn.Find(files[at].file)) {
                        const placement::FilePolicy file_policy = engine_.PolicyFor(txn, *node, &file.rules);
                        file.mode = file_policy.mode;
                        file.policy = placement::PolicyAt(file_policy.policy).name;
                      }
                      for (Rank rank = 0; rank < nodes.size(); ++rank)
                        Add(file, located.tier_names, rank, nodes[rank], nodes[rank].files[at]);
                    }
                    return Report(rpc_, listener, located) ? Result<>() : Error{ECANCELED};
                  });
}

Result<> JobService::Heatmap(const std::string& path, Listener listener) {
  return VisitAll(
      Errand::kHeat, path, [&](std::span<const Found> files, const std::vector<Holdings>& nodes) -> Result<> {
        for (size_t at = 0; at < files.size(); ++at) {
          const std::vector<fs::FileHeat::Segment> segments = MergeHeat(nodes, at, files[at].size);
          std::span rest(segments);
          do {
            const std::span part = rest.first(std::min(rest.size(), kSegmentsPerReport));
            rest = rest.subspan(part.size());
            if (!Report(rpc_, listener,
                        fs::FileHeat{files[at].path, files[at].size, {part.begin(), part.end()}}))
              return Error{ECANCELED};
          } while (!rest.empty());
        }
        return {};
      });
}

}  // namespace tierfs::cluster
