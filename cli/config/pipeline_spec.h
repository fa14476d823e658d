#pragma once

#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/result.h"
#include "cli/config/values.h"
#include "fs/pipelines/pipeline_rule.h"

// A rule's pipeline as the user describes it.

namespace tierfs::cli {

inline constexpr std::string_view kPipelineKey = "pipeline";

// The keys of a stage's table, each with its value or list of values. A bare name is a key with none.
using WrittenStage = std::vector<std::pair<std::string, std::vector<std::string>>>;

// The other keys of a [[rule]] table that concern pipelines.
std::span<const TableKey<fs::PipelineRule>> AllPipelineKeys();

Result<> SetStages(fs::PipelineRule& rule, std::span<const WrittenStage> stages);

// Completes a rule whose keys have all been set, and adds it to `rules` if it says anything of pipelines.
Result<> AddPipelineRule(std::vector<fs::PipelineRule>& rules, fs::PipelineRule rule);

}  // namespace tierfs::cli
