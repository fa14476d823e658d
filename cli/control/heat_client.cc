#include "cli/control/heat_client.h"

#include <algorithm>
#include <map>

#include "cli/control/connection.h"

namespace tierfs::cli {
namespace {

// A large file is visited in several parts.
Result<> VisitHeat(const Located& place, const std::function<void(const fs::FileHeat&)>& visit) {
  return AskForBatches<HeatBatch>(place.mount.source, HeatRequest{place.relative},
                                  [&](const HeatBatch& batch) {
                                    std::ranges::for_each(batch.parts, visit);
                                    return Result<>();
                                  });
}

}  // namespace

Result<fs::FileHeat> AskFileHeat(const std::string& operand, const Located& place) {
  fs::FileHeat file{.path = operand};
  TRY(VisitHeat(place, [&](const fs::FileHeat& part) {
    file.size = part.size;
    file.segments.insert(file.segments.end(), part.segments.begin(), part.segments.end());
  }));
  return file;
}

Result<Ranking> AskRanking(const std::string& operand, const Located& place) {
  std::map<std::string, double> scores;
  TRY(VisitHeat(place, [&](const fs::FileHeat& part) {
    for (const fs::FileHeat::Segment& segment : part.segments) scores[part.path] += segment.score;
  }));

  // A tier may hold only part of a segment, so the bytes come from the files' locations.
  Ranking ranking{.path = operand};
  TRY(AskForBatches<Locations>(place.mount.source, WhereRequest{place.relative}, [&](Locations& batch) {
    for (fs::FileLocation& file : batch.files) {
      const auto score = scores.find(file.path);
      ranking.files.push_back({.path = AsTyped(operand, place, file.path),
                               .size = file.size,
                               .score = score == scores.end() ? 0 : score->second,
                               .tier_bytes = std::move(file.tier_bytes)});
    }
    if (!batch.files.empty()) ranking.tier_names = std::move(batch.tier_names);
    return Result<>();
  }));
  std::ranges::sort(ranking.files, [](const RankedFile& one, const RankedFile& other) {
    return std::tie(other.score, one.path) < std::tie(one.score, other.path);
  });
  return ranking;
}

}  // namespace tierfs::cli
