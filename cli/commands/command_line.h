#pragma once

#include <span>
#include <string>

#include "base/result.h"
#include "cli/commands/commands.h"

namespace tierfs::cli {

struct CommandLine {
  const Command* command = nullptr;  // Null when the user asked only for `text`: help, or the version.
  Invocation invocation;
  std::string text;
};

// `words` are those after the program's name. Also reads the environment and the configuration file.
Result<CommandLine> ParseCommandLine(std::span<const std::string> words);

}  // namespace tierfs::cli
