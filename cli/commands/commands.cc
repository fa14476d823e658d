#include "cli/commands/commands.h"

#include <array>
#include <limits>

namespace tierfs::cli {
namespace {

constexpr size_t kMany = std::numeric_limits<size_t>::max();

constexpr auto kCommands = std::to_array<Command>({
    {.name = "run",
     .usage = "DIR [MOUNTPOINT] [options] -- COMMAND...",
     .summary = "Mount over DIR, run a command, land its files and unmount",
     .operands = {1, 2},
     .runs_job = true,
     .options = kMountOptions | kStateOption | kEngineOption | kHardwareOptions | kRunOptions,
     .run = RunCommand},
    {.name = "mount",
     .usage = "DIR [MOUNTPOINT] [options]",
     .summary = "Mount over DIR, and return once the mount works",
     .operands = {1, 2},
     .options = kMountOptions | kStateOption | kEngineOption | kHardwareOptions | kForegroundOption,
     .run = MountCommand},
    {.name = "unmount",
     .usage = "MOUNTPOINT [options]",
     .summary = "Land everything and unmount; stay mounted if that fails",
     .operands = {1, 1},
     .options = kDrainOptions,
     .run = UnmountCommand},
    {.name = "env",
     .usage = "PATH",
     .summary = "Print what turns the preload library on in a shell: eval \"$(tierfs env .)\"",
     .operands = {1, 1},
     .run = EnvCommand},
    {.name = "status",
     .usage = "MOUNTPOINT [--json] [--watch] [--prometheus]",
     .summary = "Show the tiers, what has not landed, and any problems",
     .operands = {1, 1},
     .options = kJsonOption | kWatchOption | kPrometheusOption,
     .run = StatusCommand},
    {.name = "where",
     .usage = "PATH... [--json]",
     .summary = "Show which tiers hold each file",
     .operands = {1, kMany},
     .options = kJsonOption,
     .run = WhereCommand},
    {.name = "flush",
     .usage = "PATH... [options]",
     .summary = "Land files now, and wait",
     .operands = {1, kMany},
     .options = kDrainOptions,
     .run = FlushCommand},
    {.name = "prefetch",
     .usage = "PATH... [--tier NAME]",
     .summary = "Load files into the tiers now, and wait",
     .operands = {1, kMany},
     .options = kTargetTierOption,
     .run = PrefetchCommand},
    {.name = "evict",
     .usage = "PATH... [options]",
     .summary = "Land files, then free their space in the tiers",
     .operands = {1, kMany},
     .options = kDrainOptions,
     .run = EvictCommand},
    {.name = "pin",
     .usage = "PATH... [--tier NAME]",
     .summary = "Load files into a tier (default: the fastest), and hold them there",
     .operands = {1, kMany},
     .options = kTargetTierOption,
     .run = PinCommand},
    {.name = "unpin",
     .usage = "PATH...",
     .summary = "Let pinned files leave their tier again",
     .operands = {1, kMany},
     .run = UnpinCommand},
    {.name = "heatmap",
     .usage = "PATH [--json]",
     .summary = "Draw the heat and tiers of a file, or rank the files of a directory",
     .operands = {1, 1},
     .options = kJsonOption,
     .run = HeatmapCommand},
    {.name = "report",
     .usage = "MOUNTPOINT -o FILE.html",
     .summary = "Write an HTML page on what the mount has done so far, with advice",
     .operands = {1, 1},
     .options = kOutputOption,
     .run = ReportCommand},
    {.name = "profile",
     .usage = "DIR... [--backing DIR] [--json]",
     .summary = "Measure directories, and print a configuration that has them as tiers",
     .operands = {1, kMany},
     .options = kProfileOptions | kJsonOption | kEngineOption,
     .run = ProfileCommand},
    {.name = "emulate",
     .usage = "DIR MOUNTPOINT [--device TYPE] [--link TYPE] [options]",
     .summary = "Show a directory as a slower device, with no buffering",
     .operands = {2, 2},
     .options = kEmulateOptions | kHardwareOptions | kForegroundOption,
     .run = EmulateCommand},
    {.name = "simulate",
     .usage = "TRACE [options] [--compare] [--json]",
     .summary = "Replay a trace in virtual time, to try tiers and policies",
     .operands = {1, 1},
     .options = kSimulateOptions | kHardwareOptions | kJsonOption,
     .run = SimulateCommand},
    {.name = "recover",
     .usage = "--state DIR [options]",
     .summary = "Land what a dead daemon left, or free what --keep left",
     .options = kStateOption | kEngineOption | kDrainOptions | kLauncherOption | kRecoverOptions,
     .run = RecoverCommand},
    {.name = "fsck",
     .usage = "--state DIR",
     .summary = "Check records against pools, and change nothing",
     .options = kStateOption,
     .run = FsckCommand},
    {.name = "doctor",
     .summary = "Show what this machine allows, and how to mend the rest",
     .run = DoctorCommand},
});

}  // namespace

std::span<const Command> AllCommands() { return kCommands; }

std::vector<const Option*> OptionsOfCommand(const Command& command) {
  std::vector<const Option*> options;
  for (const Option& option : AllOptions()) {
    if ((option.groups & command.options) != 0) options.push_back(&option);
  }
  return options;
}

}  // namespace tierfs::cli
