#include "cli/config/pipeline_spec.h"

#include <algorithm>
#include <array>

#include "base/text.h"
#include "base/units.h"
#include "cli/errors.h"
#include "cli/paths.h"
#include "fs/pipelines/stages/output_path.h"
#include "fs/pipelines/stages/run.h"

namespace tierfs::cli {
namespace {

using fs::PipelineRule, pipeline::Recipe;

constexpr size_t kMostStages = 16;

Result<std::string> ParseOutputPattern(std::string_view text) {
  TRY(pipeline::CheckOutput(text));
  return std::string(text);
}

Result<uint64_t> ParseOutputLimit(std::string_view text) {
  const uint64_t bytes = TRY(ParseSize(text));
  if (bytes == 0) return Fail(kWrongUsage, "no command could print anything; give a size, like 10G");
  return bytes;
}

constexpr auto kPipelineKeys = std::to_array<TableKey<PipelineRule>>({
    {"output", Into<ParseOutputPattern, &PipelineRule::recipe, &Recipe::output>},
    {"timeout", Into<ParseInterval, &PipelineRule::recipe, &Recipe::timeout>},
    {"max_output", Into<ParseOutputLimit, &PipelineRule::recipe, &Recipe::max_output_bytes>},
});

// One key names the stage, and the others are its options.
Result<pipeline::StageSpec> ParseStage(const WrittenStage& written) {
  if (written.empty()) return Fail(kWrongUsage, "a stage is empty; remove it");
  const std::vector<std::string_view> names = pipeline::StageNames();
  pipeline::StageSpec stage;
  auto named = std::ranges::find_if(
      written, [&](const auto& key) { return std::ranges::count(names, Lowercase(Trim(key.first))) != 0; });
  if (named == written.end()) named = written.begin();
  stage.name = Lowercase(Trim(named->first));
  stage.values = named->second;
  for (const auto& [option, values] : written) {
    if (option == named->first) continue;
    if (values.size() != 1) return Fail(kWrongUsage, "{}: {} takes one value", stage.name, option);
    stage.options[option] = values.front();
  }
  TRY(pipeline::CheckStage(stage));
  return stage;
}

}  // namespace

std::span<const TableKey<PipelineRule>> AllPipelineKeys() { return kPipelineKeys; }

Result<> SetStages(PipelineRule& rule, std::span<const WrittenStage> stages) {
  if (stages.size() > kMostStages)
    return Fail(kWrongUsage, "it has over {} stages; let one command do several", kMostStages);
  rule.sets_stages = true;
  for (const WrittenStage& stage : stages) rule.recipe.stages.push_back(TRY(ParseStage(stage)));
  return {};
}

Result<> AddPipelineRule(std::vector<PipelineRule>& rules, PipelineRule rule) {
  pipeline::Recipe& recipe = rule.recipe;
  if (!rule.sets_stages) {
    if (recipe.output.empty() && recipe.timeout == Duration() && recipe.max_output_bytes == 0) return {};
    if (rules.empty()) {
      return Fail(
          kWrongUsage,
          "the rule for \"{}\" has a key of a pipeline, but neither it nor an earlier rule has one; add "
          "one, like pipeline = [\"zstd\"], or move a timeout for the mount above the first table",
          rule.match.text());
    }
  }
  if (!recipe.stages.empty() && recipe.output.empty()) {
    const std::string suffix = pipeline::SuffixOf(recipe.stages.back());
    if (suffix.empty()) {
      return Fail(kWrongUsage,
                  R"(the pipeline for "{}" has no output; add one, like output = "{{path}}.out")",
                  rule.match.text());
    }
    recipe.output = "{path}" + suffix;
  }
  // The daemon leaves this directory, and a recovery may have another PATH.
  if (std::ranges::count(recipe.stages, "command", &pipeline::StageSpec::name) != 0) {
    std::error_code ignored;
    recipe.working_dir = std::filesystem::current_path(ignored);
    recipe.search_path = Environment("PATH");
  }
  rules.push_back(std::move(rule));
  return {};
}

}  // namespace tierfs::cli
