#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <atomic>

#include "base/text.h"
#include "cli/child.h"
#include "cli/commands/commands.h"
#include "cli/errors.h"
#include "cli/job/job.h"
#include "cli/mounting/emulator_mount.h"
#include "cli/mounting/site.h"
#include "cli/paths.h"
#include "cli/signals.h"
#include "fs/fuse/mount.h"

namespace tierfs::cli {
namespace {

using fs::emulator::Emulator;
using fs::emulator::Options;

// Clears a dead emulator, and refuses any other mount of ours.
Result<> ClearEmulatorMountpoint(const Path& mountpoint) {
  std::optional<MountEntry> mount = EmulatorHolding(mountpoint);
  if (mount && mount->point == mountpoint && IsDead(*mount)) return fs::Unmount(mountpoint, /*lazy=*/true);
  if (!mount) mount = MountHolding(mountpoint);
  if (!mount || mount->point != mountpoint) return {};
  return Fail(EBUSY, "{} is already mounted; use it, or end it with: tierfs unmount {}", mountpoint.native(),
              ShellQuote(mountpoint.native()));
}

Result<Options> Plan(const Invocation& invocation) {
  const tiers::Hardware& hardware = invocation.config.hardware;
  if (!hardware.backing.wanted())
    return Fail(kWrongUsage, "nothing to emulate; give --device, --link, --latency or --bandwidth");
  const Site site = TRY(Site::Of(invocation.operands[0], invocation.operands[1]));
  TRY(site.CheckApart());
  TRY(ClearEmulatorMountpoint(site.mountpoint));
  TRY(CheckWritableDirectory("the mountpoint", site.mountpoint));
  if (access((site.backing / "").c_str(), R_OK | X_OK) != 0) {
    const int code = errno;
    return Fail(code, "cannot show {} as a device: {}; give a directory that you may read",
                site.backing.native(), Cause(code));
  }
  Options options{.dir = site.backing, .mountpoint = site.mountpoint, .hardware = hardware};
  options.answer = [plain = options](std::string_view question, const fs::emulator::Status& status) {
    return AnswerAsEmulator(question, status, plain);
  };
  return options;
}

// Returns when the mount has ended. Like the daemon, it outlasts the signals that a scheduler sends a whole
// job: a tierfs mount may still be draining into it.
Result<int> Serve(Options options, const std::function<void()>& on_start) {
  const Signals signals = HoldServerSignals();
  const Path mountpoint = options.mountpoint;
  const bool covers_working_dir = !WorkingDirWithin(mountpoint).empty();
  if (chdir("/") != 0) return Errno("/");
  std::atomic<bool> ended = false;
  options.on_end = [&] {
    ended = true;
    kill(getpid(), SIGHUP);
  };
  const std::unique_ptr<Emulator> emulator = TRY(Emulator::Start(std::move(options)));
  if (const std::optional<std::string> warning = emulator->Calibrate()) SayLine(*warning);
  if (covers_working_dir) WarnOfCoveredWorkingDir();
  on_start();
  while (!ended) {
    if (signals.Wait().number == SIGINT && !emulator->Unmount(/*lazy=*/false))
      Say("{} stays mounted: it is in use", mountpoint.native());
  }
  if (const std::optional<std::string> shortfall = emulator->status().shortfall) SayLine(*shortfall);
  return kExitDone;
}

// The child speaks for itself until it serves, and then sends the command's exit status.
int BecomeEmulator(Options options, const Fd& to_parent) {
  setsid();
  CloseInheritedFiles({to_parent.get()});
  const auto release_parent = [&](int status) {
    DetachStandardStreams();
    std::ignore = write(to_parent.get(), &status, sizeof status);
  };
  const Result<int> served = Serve(std::move(options), [&] { release_parent(kExitDone); });
  if (served) return *served;
  SayLine(served.error().Message());
  release_parent(ExitStatusOf(served.error()));
  return kExitFailed;
}

Result<int> ServeInBackground(Options options) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return Errno("cannot start the emulator");
  const Fd from_child(ends[0]);
  Fd to_parent(ends[1]);
  TRY(Child::Fork("the emulator", [&] { return BecomeEmulator(std::move(options), to_parent); }));
  close(to_parent.Release());
  int status = 0;
  if (TEMP_FAILURE_RETRY(read(from_child.get(), &status, sizeof status)) == sizeof status) return status;
  return Fail(EIO, "the emulator died while it started; to see why, add --foreground");
}

}  // namespace

Result<int> EmulateCommand(const Invocation& invocation) {
  Options options = TRY(Plan(invocation));
  return invocation.config.foreground ? Serve(std::move(options), [] {})
                                      : ServeInBackground(std::move(options));
}

}  // namespace tierfs::cli
