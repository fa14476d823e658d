#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "base/env/clock.h"

// What a pipeline is to do, as plain data.

namespace tierfs::pipeline {

// One stage as it was written: { name = values, option = "...", ... }.
struct StageSpec {
  std::string name;
  std::vector<std::string> values;
  std::map<std::string, std::string> options;
};

struct Recipe {
  std::vector<StageSpec> stages;
  std::string output;  // A pattern for OutputPath.
  // Zero chooses by the size of the input.
  Duration timeout{};
  uint64_t max_output_bytes = 0;  // For each command.
  // Where commands start, and the PATH that finds them.
  std::string working_dir;
  std::string search_path;
};

}  // namespace tierfs::pipeline
