
#include "cli/commands/commands.h"
#include "cli/control/heat_client.h"
#include "cli/control/locate.h"
#include "cli/errors.h"
#include "cli/output/heat_output.h"
#include "cli/output/json_output.h"

namespace tierfs::cli {
namespace {

Result<std::string> ShowFile(const std::string& operand, const Located& place, bool json) {
  const fs::FileHeat file = TRY(AskFileHeat(operand, place));
  return json ? HeatmapJson(file) + '\n' : HeatmapText(file);
}

Result<std::string> ShowDirectory(const std::string& operand, const Located& place, bool json) {
  const Ranking ranking = TRY(AskRanking(operand, place));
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
