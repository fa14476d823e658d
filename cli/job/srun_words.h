#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

// What can be told of a Slurm step from the words that start it.

namespace tierfs::cli {

struct SrunStep {
  std::string working_dir;                  // Empty if no option gives one.
  std::vector<std::string> files_on_nodes;  // Standard streams that the nodes open, and not srun itself.
  // It starts nothing, or an MPI launcher's daemons, which enter the directory by themselves.
  bool is_harmless = false;
};

SrunStep ReadSrunArguments(std::span<const std::string> arguments);

// Whether a shell script has srun as a command, and no sign of giving it another directory.
bool StartsStepsInPlace(std::string_view script);

}  // namespace tierfs::cli
