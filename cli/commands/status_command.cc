#include <fmt/format.h>

#include <functional>

#include "base/env/thread.h"
#include "cli/commands/commands.h"
#include "cli/control/client.h"
#include "cli/control/connection.h"
#include "cli/control/locate.h"
#include "cli/errors.h"
#include "cli/mounting/emulator_mount.h"
#include "cli/mounting/mounts.h"
#include "cli/output/json_output.h"
#include "cli/output/screen.h"
#include "cli/output/text_output.h"
#include "cli/paths.h"
#include "cli/report/views.h"

namespace tierfs::cli {
namespace {

constexpr Duration kStatusPatience = std::chrono::seconds(30);
constexpr Duration kWatchEvery = std::chrono::seconds(1);

// `last` is what the live view showed before.
Result<std::string> DescribeMount(const Config& config, const Path& state, insight::Subject& last) {
  if (config.json) return StatusJson(TRY(AskStatus(state, kStatusPatience))) + '\n';
  if (!config.watch && !config.prometheus) return StatusText(TRY(AskStatus(state, kStatusPatience)));
  insight::Subject now = TRY(AskSubject(state, insight::Detail::kBrief, kStatusPatience));
  if (config.prometheus) return insight::Metrics(now);
  // The mount may have been made again since the last frame.
  if (now.record.age < last.record.age) last = {};
  const std::vector<std::string> lines = insight::LiveView(last, now);
  last = std::move(now);
  return fmt::format("{}\n", fmt::join(lines, "\n"));
}

Result<int> ShowStatus(const Invocation& invocation, const std::function<Result<std::string>()>& describe,
                       const std::function<bool()>& is_gone) {
  const Config& config = invocation.config;
  for (bool first = true;; first = false) {
    const Result<std::string> text = describe();
    if (!text && !first && is_gone()) return kExitDone;
    if (!text) return At(invocation.operands[0], text.error());
    TRY(config.watch && !config.json ? ShowFrame(*text) : Print(*text));
    if (!config.watch) return kExitDone;
    SleepFor(kWatchEvery);
  }
}

}  // namespace

Result<int> StatusCommand(const Invocation& invocation) {
  const Config& config = invocation.config;
  if (config.prometheus && (config.json || config.watch))
    return Fail(kWrongUsage, "--prometheus prints its own format, once; leave out --json and --watch");
  const Path resolved = TRY(Resolve(invocation.operands[0]));
  if (const std::optional<MountEntry> emulator = EmulatorHolding(resolved)) {
    if (config.prometheus)
      return Fail(kWrongUsage, "{} is an emulated directory, which has no metrics; use --json",
                  invocation.operands[0]);
    return ShowStatus(
        invocation, [&] { return AskEmulatorStatus(*emulator, config.json); },
        [&] { return !EmulatorHolding(resolved); });
  }
  const Path state = TRY(Locate(invocation.operands[0])).mount.source;
  insight::Subject last;
  return ShowStatus(
      invocation, [&] { return DescribeMount(config, state, last); },
      [&] { return MountsOf(state).empty(); });
}

}  // namespace tierfs::cli
