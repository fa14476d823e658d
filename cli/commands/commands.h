#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "cli/config/config.h"
#include "cli/config/options.h"

namespace tierfs::cli {

struct Command {
  struct Count {
    size_t fewest = 0;
    size_t most = 0;
  };

  std::string_view name;
  std::string_view usage;
  std::string_view summary;
  Count operands;
  bool runs_job = false;
  OptionGroups options = 0;
  // Returns the exit status. An error is for the caller to print.
  Result<int> (*run)(const Invocation&) = nullptr;
};

std::span<const Command> AllCommands();
std::vector<const Option*> OptionsOfCommand(const Command& command);

// Each is in NAME_command.cc, but the last five, which are in path_commands.cc.
Result<int> RunCommand(const Invocation& invocation);
Result<int> MountCommand(const Invocation& invocation);
Result<int> UnmountCommand(const Invocation& invocation);
Result<int> EnvCommand(const Invocation& invocation);
Result<int> StatusCommand(const Invocation& invocation);
Result<int> WhereCommand(const Invocation& invocation);
Result<int> RecoverCommand(const Invocation& invocation);
Result<int> FsckCommand(const Invocation& invocation);
Result<int> DoctorCommand(const Invocation& invocation);
Result<int> HeatmapCommand(const Invocation& invocation);
Result<int> ReportCommand(const Invocation& invocation);
Result<int> ProfileCommand(const Invocation& invocation);
Result<int> EmulateCommand(const Invocation& invocation);
Result<int> SimulateCommand(const Invocation& invocation);
Result<int> FlushCommand(const Invocation& invocation);
Result<int> PrefetchCommand(const Invocation& invocation);
Result<int> EvictCommand(const Invocation& invocation);
Result<int> PinCommand(const Invocation& invocation);
Result<int> UnpinCommand(const Invocation& invocation);

}  // namespace tierfs::cli
