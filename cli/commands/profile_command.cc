#include <algorithm>

#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/errors.h"
#include "cli/output/json_output.h"
#include "cli/output/profile_output.h"
#include "cli/paths.h"
#include "cli/signals.h"
#include "cli/state/private_folder.h"

namespace tierfs::cli {
namespace {

// Refuses what a mount would, before any time is spent. `backing` may be empty.
Result<std::vector<Path>> TierFolders(std::span<const std::string> operands, const Path& backing) {
  std::vector<Path> dirs;
  for (const std::string& operand : operands) {
    const Path resolved = TRY(Resolve(operand));
    const Path dir = TRY(ResolveTrusted(resolved));
    TRY(CheckWritableDirectory("a tier", dir));
    if (!backing.empty() && IsReachedThrough(dir, backing)) {
      return Fail(kWrongUsage, "cannot use {} as a tier: it is inside the backing directory {}; leave it out",
                  dir.native(), backing.native());
    }
    if (!IsUtf8(dir.native())) {
      return Fail(kWrongUsage, "a configuration cannot name {}, which is not UTF-8; rename it", dir.native());
    }
    if (std::ranges::count(dirs, dir) != 0)
      return Fail(kWrongUsage, "{} is given twice; give each directory once", dir.native());
    dirs.push_back(dir);
  }
  return dirs;
}

Result<MeasuredFolder> Measure(const Path& dir, tiers::IoEngine engine, const Signals& signals) {
  const Result<tiers::Profile> profile =
      tiers::ProfileDirectory(dir, engine, [&] { return signals.Take().has_value(); });
  if (profile) return MeasuredFolder{.dir = dir, .profile = *profile};
  if (profile.code() == ECANCELED) return Fail(ECANCELED, "stopped while measuring {}", dir.native());
  return Fail(EIO, "cannot measure {}: {}; give a directory with room for a file of a few MiB", dir.native(),
              profile.error().Message());
}

}  // namespace

Result<int> ProfileCommand(const Invocation& invocation) {
  const Config& config = invocation.config;
  const tiers::IoEngine engine = TRY(tiers::ResolveIoEngine(config.io_engine));
  Path backing;
  if (!config.profiled_backing.empty()) {
    backing = TRY(Resolve(config.profiled_backing));
    TRY(CheckWritableDirectory("the backing directory", backing));
  }
  const std::vector<Path> dirs = TRY(TierFolders(invocation.operands, backing));

  std::signal(SIGXFSZ, SIG_IGN);
  const Signals signals{SIGINT, SIGTERM, SIGHUP};
  std::vector<MeasuredFolder> folders;
  folders.reserve(dirs.size());
  for (const Path& dir : dirs) folders.push_back(TRY(Measure(dir, engine, signals)));
  Proposal proposal{.tiers = TRY(ProposeTiers(std::move(folders)))};
  if (!backing.empty()) proposal.backing = TRY(Measure(backing, engine, signals));
  TRY(Print(config.json ? ProposalJson(proposal) + '\n' : ProposalToml(proposal)));
  return kExitDone;
}

}  // namespace tierfs::cli
