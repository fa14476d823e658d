#include "fs/pipelines/pipeline_rule.h"

namespace tierfs::fs {

std::optional<ChosenPipeline> ChoosePipeline(std::span<const PipelineRule> rules, std::string_view path) {
  ChosenPipeline chosen;
  pipeline::Recipe& recipe = chosen.recipe;
  for (const PipelineRule& rule : rules) {
    if (!rule.match.Matches(path, false)) continue;
    const pipeline::Recipe& said = rule.recipe;
    if (!said.output.empty()) recipe.output = said.output;
    if (said.timeout != Duration()) recipe.timeout = said.timeout;
    if (said.max_output_bytes != 0) recipe.max_output_bytes = said.max_output_bytes;
    if (!rule.sets_stages) continue;
    chosen.rule = rule.match.text();
    recipe.stages = said.stages;
    recipe.working_dir = said.working_dir;
    recipe.search_path = said.search_path;
  }
  if (recipe.stages.empty()) return std::nullopt;
  return chosen;
}

}  // namespace tierfs::fs
