#include <fmt/format.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/control/client.h"
#include "cli/control/connection.h"
#include "cli/control/locate.h"
#include "cli/errors.h"
#include "cli/mounting/emulator_mount.h"
#include "cli/mounting/holders.h"
#include "cli/mounting/mounts.h"
#include "cli/paths.h"
#include "cli/signals.h"
#include "cli/state/membership.h"
#include "cli/state/private_folder.h"
#include "daemon/recovery.h"

namespace tierfs::cli {
namespace {

// For a passing visitor, such as df.
constexpr Duration kBusyPatience = std::chrono::milliseconds(300);
constexpr Duration kProbePatience = std::chrono::seconds(1);

// A killed daemon's socket takes connections for a moment after its mount has died.
bool IsDying(const MountEntry& mount) {
  const int code = AskStatus(mount.source, kProbePatience).code();
  return (code == ECONNRESET || code == ECONNREFUSED) && IsDead(mount);
}

Result<int> UnmountDead(const MountEntry& mount, const Config& config) {
  const Path state = TRY(ResolveTrusted(mount.source));
  if (!HoldsRecords(state)) {
    TRY(DetachDeadMountsOf(state));
    return Fail(ENOENT,
                "the daemon of {} is gone, and so are its records in {}; check which files reached the "
                "backing directory",
                mount.point.native(), state.native());
  }
  StateFolder folder = TRY(ClaimStateFolder(state));
  TRY(RefuseIfMember(state));
  Say("the daemon of {} had died; landing what it left", mount.point.native());
  return Recover(std::move(folder), config, /*interruptible=*/true);
}

int UnmountLive(const MountEntry& mount, const Config& config) {
  const Signals signals{SIGINT, SIGTERM};
  const UnmountRequest request{.drain = config.drain, .busy_patience = kBusyPatience};
  const Result<DrainReport> report =
      AwaitDrain(mount.source, request, [&] { return signals.Take().has_value(); });
  const std::string again = "tierfs unmount " + ShellQuote(mount.point.native());
  const bool mounted = !MountsOf(mount.source).empty();
  // Another unmount came first, and the daemon has ended under us.
  if (const int code = report.code();
      (code == ECONNRESET || code == ECONNREFUSED) && !mounted && !MayHoldUnlanded(mount.source))
    return kExitDone;
  const int status = ReportDrain(report, mount.source, mounted ? again : HowToRecover(mount.source));
  if (!report || report->fate != DrainReport::Fate::kBusy) return status;
  if (!report->refusal.empty()) {
    ReportRefusal(*report, mount.point);
  } else {
    SayLine(StaysMounted(mount, fmt::format("{}", fmt::join(report->holders, "; "))).Message());
  }
  return status == kExitDone ? kExitFailed : status;
}

}  // namespace

Result<int> UnmountCommand(const Invocation& invocation) {
  const Path resolved = TRY(Resolve(invocation.operands[0]));
  const std::optional<MountEntry> emulator = EmulatorHolding(resolved);
  const MountEntry mount = emulator ? *emulator : TRY(Locate(invocation.operands[0])).mount;
  if (resolved != mount.point) {
    return Fail(kWrongUsage, "{} is inside a mount; to end that one: tierfs unmount {}",
                invocation.operands[0], ShellQuote(mount.point.native()));
  }
  if (chdir("/") != 0) return Errno("/");  // So that this process does not hold the mount.
  if (emulator) return UnmountEmulator(mount, kBusyPatience);
  const Result<Connection> probe = Connection::Open(mount.source);
  if (probe)
    return IsDying(mount) ? UnmountDead(mount, invocation.config) : UnmountLive(mount, invocation.config);
  if (probe.code() != ECONNREFUSED) return probe.error();
  if (IsDead(mount)) return UnmountDead(mount, invocation.config);
  return Fail(ENOENT,
              "{} is served, but its control socket in {} is gone; `fusermount3 -u` still lands its data",
              mount.point.native(), mount.source);
}

}  // namespace tierfs::cli
