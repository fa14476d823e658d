#include "daemon/recovery.h"

#include <fmt/format.h>

#include <set>

#include "base/env/thread.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/control/client.h"
#include "cli/control/connection.h"
#include "cli/errors.h"
#include "cli/mounting/mounts.h"
#include "cli/signals.h"
#include "cli/state/membership.h"
#include "cli/state/private_folder.h"
#include "cli/state/registry.h"
#include "daemon/daemon_process.h"
#include "daemon/share.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;

// For a daemon that is starting or dying, or has not yet noticed that its mount is gone.
constexpr Duration kHolderPatience = 5s;

Error InUse(const DaemonStatus& holder, bool mounted) {
  return Fail(EBUSY, "the state folder {} is in use by the mount at {} (pid {}); {}, or give another --state",
              holder.state, holder.mountpoint, holder.pid,
              mounted ? "unmount it" : "end the processes that still use it");
}

Result<StateFolder> AwaitStateFolder(const Path& state) {
  Instant deadline = Clock::Now() + kHolderPatience;
  bool announced = false;
  while (true) {
    // A daemon whose folder was deleted has no lock until it puts that back.
    const bool orphaned = access((state / kLockName).c_str(), F_OK) != 0 && HasLivingMount(state);
    Result<StateFolder> taken = orphaned
                                    ? Fail(EBUSY, "the state folder {} is in use by a mount", state.native())
                                    : StateFolder::Take(state);
    if (taken.code() != EBUSY) return taken;
    const Result<DaemonStatus> holder = AskStatus(state, 1s);
    if (holder && holder->ending) {
      if (!std::exchange(announced, true))
        Say("waiting for pid {} to finish landing what {} holds", holder->pid, state.native());
      deadline = Clock::Now() + kHolderPatience;
    } else if (holder && !MountsOf(state).empty()) {
      return InUse(*holder, /*mounted=*/true);
    } else if (Clock::Now() >= deadline) {
      return holder ? InUse(*holder, /*mounted=*/false) : taken.error();
    }
    SleepFor(50ms);
  }
}

bool IsServing(const Path& state) {
  if (!IsInUse(state)) return false;
  if (MountsOf(state).empty()) SleepFor(100ms);  // It may have been unmounted just now.
  const Result<DaemonStatus> status = AskStatus(state, 2s);
  return status ? !status->ending : status.code() == ETIMEDOUT;
}

std::string DescribeIdleStates() {
  std::set<std::string> commands;  // The ranks of a job have one between them.
  std::string kept;
  for (const Path& state : RegisteredStates()) {
    if (IsInUse(state)) continue;
    if (fs::Volume::IsKept(state)) {
      kept += ' ' + ShellQuote(state.native());
    } else {
      commands.insert(HowToRecover(state));
    }
  }
  return (commands.empty()
              ? "no dead daemon of yours is known on this node"
              : fmt::format("land what your dead daemons left with: {}", fmt::join(commands, "; "))) +
         (kept.empty() ? "" : "; --keep left:" + kept);
}

// Nothing if it has nothing to land after all: its daemon may have ended well meanwhile, or a mount come and
// gone.
Result<std::optional<StateFolder>> ClaimIfUnlanded(const Path& state) {
  // This clears the dead mount, which would stand in the way of other jobs until a whole job is recovered.
  StateFolder folder = TRY(ClaimStateFolder(state));
  TRY(RefuseIfMember(state));
  if (MayHoldUnlanded(state)) return std::optional(std::move(folder));
  folder.Vacate();
  return std::optional<StateFolder>();
}

Result<int> RecoverIfDead(const Path& state, const Config& config) {
  if (IsInUse(state) || fs::Volume::IsKept(state)) return kExitDone;
  TRY(ResolveTrusted(state));
  std::optional<StateFolder> folder = TRY(ClaimIfUnlanded(state));
  if (!folder) return kExitDone;
  const int status = TRY(Recover(*std::move(folder), config, /*interruptible=*/false));
  if (status == kExitDone) Say("nothing is left to land from {}", state.native());
  return status;
}

}  // namespace

Result<Path> ExistingStateFolder(const Config& config) {
  if (config.state.empty()) {
    return Fail(kWrongUsage, "give --state DIR; {}", DescribeIdleStates());
  }
  Path state = TRY(ResolveTrusted(config.state));
  if (access((state / "").c_str(), R_OK | X_OK) == 0) return state;
  const int code = errno;
  return Fail(code,
              "cannot use {} as the state folder: {}; check the path and the node (a default one is removed "
              "once all has landed)",
              state.native(), Cause(code));
}

Result<StateFolder> ClaimStateFolder(const Path& state) {
  StateFolder folder = TRY(AwaitStateFolder(state));
  TRY(DetachDeadMountsOf(state));
  return folder;
}

DaemonPlan RecoveryPlan(Config config) {
  config.foreground = false;
  // These belong to the mount that is about to start, which may have other tiers.
  config.placement.mode = placement::Mode::kAsync;
  config.placement.rules.clear();
  return {.config = std::move(config)};
}

Result<int> Recover(StateFolder state, Config config, bool interruptible) {
  config.state = state.path();
  const bool kept = fs::Volume::IsKept(config.state);
  // In another process, so that this one can exit even if the backing directory never answers.
  Result<DaemonProcess> daemon = DaemonProcess::Start(RecoveryPlan(config), std::move(state));
  // An earlier daemon was killed before it had made its records, or while it removed them.
  if (daemon.code() == kNoRecords) return kExitDone;
  if (!daemon) return daemon.error();
  const Signals signals = interruptible ? Signals{SIGINT, SIGTERM} : Signals({});
  const auto should_stop = [&] { return signals.Take().has_value(); };
  const Result<DrainReport> report =
      AwaitDrain(config.state, UnmountRequest{.drain = config.drain}, should_stop);
  if (report && report->landed && !kept) {
    const uint64_t bytes = report->volume.backing_written_bytes;
    Say("recovered {}: landed {} in {}", config.state.native(),
        bytes == 0 ? "any changes of names and attributes, and no data," : FormatSize(bytes),
        daemon->first_status().backing);
  }
  return daemon->Conclude(report);
}

Result<> RecoverOthers(const Path& backing, const Config& config) {
  for (const Path& state : RegisteredStates(backing)) {
    if (state == config.state || fs::Volume::IsKept(state)) continue;
    if (const std::optional<Membership> member = TRY(ReadMembership(state))) {
      // Another rank of this very job may be on this node, and it is recovered with the rest.
      if (member->state != config.state_of_every_rank && !IsInUse(state)) return RefuseIfMember(state);
      continue;
    }
    if (!config.state_of_every_rank.empty() && !HoldsRecords(state)) continue;
    if (IsServing(state)) continue;
    std::optional<StateFolder> folder = TRY(ClaimIfUnlanded(state));
    if (!folder) continue;
    Say("first landing what a dead daemon left in {}", state.native());
    if (TRY(Recover(*std::move(folder), config, /*interruptible=*/false)) == kExitNotLanded) {
      return Fail(kNotLanded, "not mounting, since {} would be out of date; finish that recovery first",
                  backing.native());
    }
  }
  return {};
}

int RecoverAll(const Config& config) {
  int worst = kExitDone;
  for (const Path& state : RegisteredStates()) {
    const Result<int> status = RecoverIfDead(state, config);
    if (!status) SayLine(status.error().Message());
    if (!status || *status != kExitDone) worst = kExitNotLanded;
  }
  return worst;
}

}  // namespace tierfs::cli
