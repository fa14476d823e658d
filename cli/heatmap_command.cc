#include <algorithm>
#include <map>

#include "cli/commands.h"
#include "cli/connection.h"
#include "cli/errors.h"
#include "cli/heat_output.h"
#include "cli/json_output.h"
#include "cli/locate.h"

namespace tierfs::cli {
namespace {

// A large file is visited in several parts.
Result<> VisitHeat(const Located& place, const std::function<void(const fs::FileHeat&)>& visit) {
  const Connection connection = TRY(Ask(place.mount.source, HeatRequest{.path = place.relative}));
  for (bool last = false; !last;) {
    const HeatBatch batch = TRY(connection.Expect<HeatBatch>());
    std::ranges::for_each(batch.parts, visit);
    last = batch.last;
  }
  return {};
}

Result<std::string> ShowFile(const std::string& operand, const Located& place, bool json) {
  fs::FileHeat file{.path = operand};
  TRY(VisitHeat(place, [&](const fs::FileHeat& part) {
    file.size = part.size;
    file.segments.insert(file.segments.end(), part.segments.begin(), part.segments.end());
  }));
  return json ? HeatmapJson(file) + '\n' : HeatmapText(file);
}

Result<std::string> ShowDirectory(const std::string& operand, const Located& place, bool json) {
  std::map<std::string, double> scores;
  TRY(VisitHeat(place, [&](const fs::FileHeat& part) {
    for (const fs::FileHeat::Segment& segment : part.segments) scores[part.path] += segment.score;
  }));
  // A tier may hold only part of a segment, so the bytes come from the files' locations.
  Ranking ranking{.path = operand};
  const Connection connection = TRY(Ask(place.mount.source, WhereRequest{.path = place.relative}));
  for (bool last = false; !last;) {
    Locations batch = TRY(connection.Expect<Locations>());
    for (fs::FileLocation& file : batch.files) {
      const auto score = scores.find(file.path);
      ranking.files.push_back({.path = AsTyped(operand, place, file.path),
                               .size = file.size,
                               .score = score == scores.end() ? 0 : score->second,
                               .tier_bytes = std::move(file.tier_bytes)});
    }
    ranking.tier_names = std::move(batch.tier_names);
    last = batch.last;
  }
  std::ranges::sort(ranking.files, [](const RankedFile& one, const RankedFile& other) {
    return std::tie(other.score, one.path) < std::tie(one.score, other.path);
  });
  return json ? RankingJson(ranking) + '\n' : RankingText(ranking);
}

}  // namespace

Result<int> HeatmapCommand(const Invocation& invocation) {
  const std::string& operand = invocation.operands[0];
  const Located place = TRY(LocateExisting(operand));
  std::error_code ignored;
  const bool is_directory = place.relative.empty() || std::filesystem::is_directory(place.resolved, ignored);
  const Result<std::string> text =
      (is_directory ? ShowDirectory : ShowFile)(operand, place, invocation.config.json);
  if (!text) return At(operand, text.error());
  TRY(Print(*text));
  return kExitDone;
}

}  // namespace tierfs::cli
