#include "cli/config/options.h"

#include <algorithm>
#include <array>

#include "base/text.h"
#include "base/units.h"
#include "cli/config/hardware_spec.h"
#include "cli/config/tier_spec.h"
#include "cli/config/values.h"
#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

using fs::FlushRequest, placement::Settings, tiers::Emulation, tiers::Hardware, tiers::Speed;
using Text = std::string_view;

Result<std::string> ParseAnyText(Text text) { return std::string(text); }

Result<uint64_t> ParseDirtyLimit(std::string_view text) {
  const uint64_t bytes = TRY(ParseSize(text));
  if (bytes < kMiB) return Fail(kWrongUsage, "{} is too little; give at least 1M", FormatSize(bytes));
  return bytes;
}

Result<> SetTimeout(Config& config, std::string_view text) {
  config.drain.timeout = TRY(ParseInterval(text));
  config.placement.refusal_timeout = config.drain.timeout;
  return {};
}

Result<> SetTier(Config& config, std::string_view text) {
  return AddTier(config.tiers, TRY(ParseTier(text)), config.simulation.wanted);
}

Result<> SetEviction(Config& config, std::string_view text) {
  config.simulation.optimal = Lowercase(Trim(text)) == "optimal";
  if (!config.simulation.optimal)
    return Into<ParseEviction, &Config::placement, &Settings::eviction>(config, text);
  if (config.simulation.wanted) return {};
  return Fail(kWrongUsage,
              "optimal needs to know the future, so only `tierfs simulate` takes it; choose heat");
}

Result<> AddSizes(Config& config, std::string_view text) {
  constexpr size_t kMostSizes = 64;
  std::vector<uint64_t>& sizes = config.simulation.sizes;
  for (const std::string_view piece : Split(text, ',')) sizes.push_back(TRY(ParseCapacity(piece)));
  if (sizes.size() <= kMostSizes) return {};
  return Fail(kWrongUsage, "too many sizes; give at most {}", kMostSizes);
}

constexpr auto kOptions = std::to_array<Option>({
    {.name = "config",
     .value_name = "FILE",
     .help = "Read options from this TOML file",
     .groups = kMountOptions | kDrainOptions | kStateOption | kHardwareOptions,
     .set = Into<ParsePath, &Config::file>,
     .reach = Option::Reach::kFlagAndVariable},
    {.name = "tier",
     .value_name = "NAME:SIZE[:DIR]",
     .help = "A tier; repeat it, fastest first (default: RAM, then a local disk; for simulate, ram:4G)",
     .groups = kMountOptions | kSimulateOptions,
     .set = SetTier,
     .clear = [](Config& config) { config.tiers.clear(); }},
    {.name = "state",
     .value_name = "DIR",
     .help = "The folder for records, control socket and log",
     .groups = kStateOption,
     .set = Into<ParsePath, &Config::state>},
    {.name = "launcher",
     .value_name = "COMMAND",
     .help = "Start one daemon a node with this, such as \"mpirun -np 4 --map-by node\"; {rank} in a path is "
             "the rank",
     .groups = kMountOptions | kLauncherOption,
     .set = Into<ParseAnyText, &Config::launcher>},
    {.name = "mode",
     .value_name = "MODE",
     .help = "How writes are handled: async (default), sync, scratch or bypass",
     .groups = kMountOptions | kSimulateOptions,
     .set = Into<ParseMode, &Config::placement, &Settings::mode>},
    {.name = "flush",
     .value_name = "WHEN",
     .help = "When changes start to land: periodic (default), write, close or exit",
     .groups = kMountOptions | kSimulateOptions,
     .set = Into<ParseTrigger, &Config::placement, &Settings::flush>},
    {.name = "flush-interval",
     .value_name = "TIME",
     .help = "The period of --flush periodic (default 1s)",
     .groups = kMountOptions | kSimulateOptions,
     .set = Into<ParseInterval, &Config::placement, &Settings::flush_interval>},
    {.name = "fsync",
     .value_name = "WHERE",
     .help = "Where fsync puts a file: tier (default) or backing",
     .groups = kMountOptions,
     .set = Into<ParseFsyncTarget, &Config::placement, &Settings::fsync>},
    {.name = "policy",
     .value_name = "POLICY",
     .help = "Which tier data goes to: bandwidth (default), locality, hot or recent",
     .groups = kMountOptions | kSimulateOptions,
     .set = Into<ParsePolicy, &Config::placement, &Settings::policy>},
    {.name = "eviction",
     .value_name = "ORDER",
     .help = "What leaves a full tier first: heat (default), lru, lfu, fifo or random; simulate also takes "
             "optimal",
     .groups = kMountOptions | kSimulateOptions,
     .set = SetEviction},
    {.name = "prefetch",
     .value_name = "on|off",
     .help = "Fetch data before it is asked for (default on)",
     .groups = kMountOptions | kSimulateOptions,
     .set = Into<ParseSwitch, &Config::placement, &Settings::prefetch>},
    {.name = "revalidate",
     .value_name = "TIME|never",
     .help = "How long what is known of the backing directory is believed (default 1s)",
     .groups = kMountOptions,
     .set = Into<ParseRevalidate, &Config::placement, &Settings::revalidate_after>},
    {.name = "read-only",
     .help = "Refuse every change",
     .groups = kMountOptions,
     .set = Into<ParseSwitch, &Config::read_only>},
    {.name = "keep",
     .help = "Keep clean data and heatmaps after the unmount, for the next mount",
     .groups = kMountOptions,
     .set = Into<ParseSwitch, &Config::keep>},
    {.name = "backing-latency",
     .value_name = "TIME",
     .help = "The backing directory's latency, until it has been observed",
     .groups = kMountOptions | kSimulateOptions,
     .set = Into<ParseLatency, &Config::placement, &Settings::backing_speed, &Speed::latency_seconds>},
    {.name = "backing-bandwidth",
     .value_name = "RATE",
     .help = "The backing directory's bandwidth, until it has been observed",
     .groups = kMountOptions | kSimulateOptions,
     .set = Into<ParseBandwidth, &Config::placement, &Settings::backing_speed, &Speed::bytes_per_second>},
    {.name = "emulate",
     .value_name = "TYPE",
     .help = "Make the backing directory behave like this device type",
     .groups = kMountOptions | kSimulateOptions | kEmulateOptions,
     .set = Into<ParseTypeName, &Config::hardware, &Hardware::backing, &Emulation::type>},
    {.name = "device",
     .value_name = "TYPE",
     .help = "The device type: ram, nvram, nvme, ssd, hdd, tape, or one of --config",
     .groups = kEmulateOptions,
     .set = Into<ParseTypeName, &Config::hardware, &Hardware::backing, &Emulation::type>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "latency",
     .value_name = "TIME",
     .help = "In place of the type's latency",
     .groups = kEmulateOptions,
     .set = Into<ParseLatency, &Config::hardware, &Hardware::backing, &Emulation::speed,
                 &Speed::latency_seconds>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "bandwidth",
     .value_name = "RATE",
     .help = "In place of the type's bandwidth",
     .groups = kEmulateOptions,
     .set = Into<ParseBandwidth, &Config::hardware, &Hardware::backing, &Emulation::speed,
                 &Speed::bytes_per_second>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "link",
     .value_name = "TYPE",
     .help = "An emulated link before the directory, such as 10gbe or ib-edr; repeat it for a path",
     .groups = kHardwareOptions,
     .set = [](Config& config, Text text) { return AddLinks(config.hardware.backing, text); },
     .clear = [](Config& config) { config.hardware.backing.links.clear(); }},
    {.name = "slowdown",
     .value_name = "FACTOR",
     .help = "Slow every emulated device and link alike (default 1)",
     .groups = kHardwareOptions,
     .set = Into<ParseSlowdown, &Config::hardware, &Hardware::slowdown>},
    {.name = "trace",
     .value_name = "FILE",
     .help = "Record reads and writes as CSV, for `tierfs simulate`",
     .groups = kMountOptions,
     .set = Into<ParsePath, &Config::trace>},
    {.name = "preload",
     .value_name = "on|off",
     .help = "Let the command read and write the RAM tier without FUSE, through a library (default on)",
     .groups = kRunOptions,
     .set = Into<ParseSwitch, &Config::preload>},
    {.name = "report",
     .value_name = "FILE",
     .help = "After the drain, write an HTML page on the run",
     .groups = kRunOptions,
     .set = Into<ParsePath, &Config::report>},
    {.name = "quiet",
     .help = "End without the summary",
     .groups = kRunOptions,
     .set = Into<ParseSwitch, &Config::quiet>},
    {.name = "output",
     .value_name = "FILE",
     .help = "Where the page goes; - is standard output",
     .groups = kOutputOption,
     .set = Into<ParsePath, &Config::report>,
     .reach = Option::Reach::kFlagOnly,
     .short_flag = "-o"},
    {.name = "prometheus",
     .help = "Print metrics for Prometheus",
     .groups = kPrometheusOption,
     .set = Into<ParseSwitch, &Config::prometheus>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "columns",
     .value_name = "MAP",
     .help = "Where another kind of CSV trace has time, op, path, offset and size",
     .groups = kSimulateOptions,
     .set = Into<ParseAnyText, &Config::simulation, &SimulationConfig::columns>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "compare",
     .help = "Run each policy and eviction rule over a range of sizes of the fastest tier",
     .groups = kSimulateOptions,
     .set = Into<ParseSwitch, &Config::simulation, &SimulationConfig::compare>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "sizes",
     .value_name = "SIZE,...",
     .help = "Compare at these sizes (default: doubling until the job fits)",
     .groups = kSimulateOptions,
     .set = AddSizes,
     .reach = Option::Reach::kFlagOnly},
    {.name = "csv",
     .value_name = "FILE",
     .help = "Write the comparison as CSV; - is standard output",
     .groups = kSimulateOptions,
     .set = Into<ParsePath, &Config::simulation, &SimulationConfig::csv>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "svg",
     .value_name = "FILE",
     .help = "Plot the comparison; - is standard output",
     .groups = kSimulateOptions,
     .set = Into<ParsePath, &Config::simulation, &SimulationConfig::svg>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "io-engine",
     .value_name = "ENGINE",
     .help = "auto (default), uring or posix",
     .groups = kEngineOption,
     .set = Into<ParseEngine, &Config::io_engine>},
    {.name = "allow-other",
     .help = "Let other users in, under ordinary permissions",
     .groups = kMountOptions,
     .set = Into<ParseSwitch, &Config::allow_other>},
    {.name = "max-dirty",
     .value_name = "SIZE",
     .help = "Make writers wait while this much has not landed",
     .groups = kMountOptions | kSimulateOptions,
     .set = Into<ParseDirtyLimit, &Config::placement, &Settings::max_dirty_bytes>},
    {.name = "timeout",
     .value_name = "TIME",
     .help = "Give up after this long of refusals or silence (default 10s)",
     .groups = kMountOptions | kDrainOptions,
     .set = SetTimeout},
    {.name = "removals-first",
     .help = "Land the removals that wait behind refused or lost files",
     .groups = kDrainOptions,
     .set = Into<ParseSwitch, &Config::drain, &FlushRequest::removals_first>},
    {.name = "discard-lost",
     .help = "Forget files whose data is lost, and keep what they would replace",
     .groups = kDrainOptions,
     .set = Into<ParseSwitch, &Config::drain, &FlushRequest::discard_lost>},
    {.name = "tier",
     .value_name = "NAME",
     .help = "The tier to put the files in",
     .groups = kTargetTierOption,
     .set = Into<ParseTierName, &Config::target_tier>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "all",
     .help = "In place of --state: every folder that your dead daemons left on this node",
     .groups = kRecoverOptions,
     .set = Into<ParseSwitch, &Config::recover_all>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "backing",
     .value_name = "DIR",
     .help = "Measure this backing directory too",
     .groups = kProfileOptions,
     .set = Into<ParsePath, &Config::profiled_backing>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "foreground",
     .help = "Serve from this process, until Ctrl-C or an unmount",
     .groups = kForegroundOption,
     .set = Into<ParseSwitch, &Config::foreground>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "json",
     .help = "Print JSON",
     .groups = kJsonOption,
     .set = Into<ParseSwitch, &Config::json>,
     .reach = Option::Reach::kFlagOnly},
    {.name = "watch",
     .help = "Show a live view; with --json, print a line every second",
     .groups = kWatchOption,
     .set = Into<ParseSwitch, &Config::watch>,
     .reach = Option::Reach::kFlagOnly},
});

}  // namespace

std::string Option::Flag() const { return fmt::format("--{}", name); }

std::string Option::Key() const {
  std::string key(name);
  std::ranges::replace(key, '-', '_');
  return key;
}

std::string Option::Variable() const {
  std::string variable = "TIERFS_";
  for (const char letter : Key()) variable += static_cast<char>(std::toupper(letter));
  return variable;
}

std::span<const Option> AllOptions() { return kOptions; }

Config EmptyConfig(OptionGroups groups) {
  return {.simulation = {.wanted = (groups & kSimulateOptions) != 0}};
}

}  // namespace tierfs::cli
