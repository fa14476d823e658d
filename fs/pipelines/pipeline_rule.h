#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "fs/pipelines/stages/recipe.h"
#include "placement/rules/pattern.h"

namespace tierfs::fs {

// What one rule says of pipelines. What is empty or zero in `recipe` is left to earlier rules.
struct PipelineRule {
  placement::Pattern match;
  pipeline::Recipe recipe;
  bool sets_stages = false;  // Even to none.
};

struct ChosenPipeline {
  std::string rule;  // The pattern of the rule that gave the stages.
  pipeline::Recipe recipe;
};

// For each key the last match wins. None if the file has no stages.
std::optional<ChosenPipeline> ChoosePipeline(std::span<const PipelineRule> rules, std::string_view path);

}  // namespace tierfs::fs
