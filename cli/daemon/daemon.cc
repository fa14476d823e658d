#include "cli/daemon/daemon.h"

#include <atomic>

#include "base/env/mutex.h"
#include "base/log.h"
#include "cli/control/control_server.h"
#include "cli/control/drain_client.h"
#include "cli/daemon/caretaker.h"
#include "cli/daemon/daemon_parts.h"
#include "cli/daemon/shared_volume.h"
#include "cli/errors.h"
#include "cli/job/slurm_steps.h"
#include "cli/mounting/holders.h"
#include "cli/mounting/mounts.h"
#include "cli/mounting/utab.h"
#include "cli/output/progress.h"
#include "cli/output/text_output.h"
#include "cli/report/history/historian.h"
#include "fs/core.h"
#include "fs/fuse/mount.h"
#include "fs/posix/direct_files.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;
using Fate = DrainReport::Fate;

// Whoever asked for an unmount.
struct Audience {
  OnProgress on_progress;
  std::function<void(const Result<DrainReport>&)> on_report;
};

// It ends by _exit, since threads may be stuck in a backing directory that does not answer.
class Daemon {
 public:
  Daemon(const DaemonPlan& plan, StateFolder state)
      : plan_(plan), state_(std::move(state)), mount_gone_(!plan.site) {}

  [[noreturn]] void Run(const OnStart& on_start) {
    const Result<> started = Start();
    if (!started) {
      LogIfFailed(started);
      if (volume_) LogIfFailed(volume_->Close());
      CleanUp();
      on_start(started.error());
      _exit(ExitStatusOf(started.error()));
    }
    if (!on_start(Status())) Raise(unmount_wanted_);
    while (true) {
      AwaitReasonToEnd();
      UnmountUnasked();
    }
  }

 private:
  Result<> Start() {
    TRY(LogToFile(state_.path() / kLogName));
    Fd listener = TRY(Listen(state_.path()));
    volume_.emplace(TRY(setup_.Open(plan_)));
    RegisterOrWarn(setup_.backing(), state_.path());
    if (plan_.site) TRY(StartMount(plan_.site->mountpoint));
    historian_.emplace(meter_, volume_->unguarded().core().engine, insight::Historian::Names::kHere,
                       plan_.site ? plan_.site->mountpoint : Path());
    const MutexLock not_yet(ending_mutex_);
    server_.emplace(std::move(listener), signals_,
                    ControlServer::Handlers{.on_request =
                                                [this](const Request& request, const Connection& client) {
                                                  std::visit([&](const auto& body) { Answer(body, client); },
                                                             request);
                                                },
                                            .on_signal = [this](int signal) { OnSignal(signal); }});
    StartCaretaker();
    LogInfo("tierfs {} (pid {}) serves {} with {}", TIERFS_VERSION, getpid(), setup_.backing().native(),
            DescribeTiers(volume_->unguarded().Status().tiers));
    return {};
  }

  void StartCaretaker() {
    placement::Hierarchy& hierarchy = volume_->unguarded().core().engine.hierarchy;
    caretaker_.emplace(Caretaker::Charge{
        .state = state_,
        .server = *server_,
        .tiers = setup_.tiers(),
        .for_each_hierarchy = [&hierarchy](const Caretaker::Visit& visit) { visit(hierarchy); },
        .hurry = [this] { volume_->Hurry(); },
        .enrol =
            [this] {
              RegisterOrWarn(setup_.backing(), state_.path());
              return Result<>();
            }});
  }

  Result<> StartMount(const Path& mountpoint) {
    const fs::MountOptions options{.mountpoint = mountpoint,
                                   .source = state_.path(),
                                   .allow_other = plan_.config.allow_other,
                                   .allow_root = LetsSlurmIn(),
                                   .read_only = plan_.config.read_only,
                                   .meter = &meter_};
    direct_.emplace(volume_->unguarded().file_system(), nullptr, setup_.backing(), plan_.inherited_files);
    mount_ = TRY(fs::Mount::Start(direct_->file_system(), options, [this] { Raise(mount_gone_); }));
    volume_->unguarded().SetKernelCache(&mount_->kernel_cache());
    return {};
  }

  Result<DaemonStatus> Status() {
    return DaemonStatus{.pid = getpid(),
                        .backing = setup_.backing(),
                        .mountpoint = plan_.site ? plan_.site->mountpoint : "",
                        .state = state_.path(),
                        .ending = mount_gone_,
                        .volume = TRY(volume_->Status())};
  }

  void Answer(const StatusRequest& /*request*/, const Connection& client) { Tell(client, Status()); }

  void Answer(const InsightRequest& request, const Connection& client) {
    const Result<DaemonStatus> status = Status();
    Tell(client, status ? Result<Insight>({*status, historian_->Take(request.detail)}) : status.error());
  }

  void Answer(const WhereRequest& request, const Connection& client) {
    const Result<> sent = volume_->SendLocations(request.path, client);
    if (!sent && sent.code() != ECONNRESET) Tell<Locations>(client, sent.error());
  }

  void Answer(const HeatRequest& request, const Connection& client) {
    const Result<> sent = volume_->SendHeat(request.path, client);
    if (!sent && sent.code() != ECONNRESET) Tell<HeatBatch>(client, sent.error());
  }

  void Answer(const fs::StageRequest& request, const Connection& client) {
    historian_->Refresh();
    const Result<fs::StageOutcome> outcome = volume_->Stage(request, ProgressTo<fs::StageProgress>(client));
    historian_->Refresh();
    Tell(client, outcome);
  }

  void Answer(const fs::FlushRequest& request, const Connection& client) {
    Tell(client, volume_->Drain(request, ProgressTo(client)));
  }

  void Answer(const UnmountRequest& request, const Connection& client) {
    const auto on_report = [&](Result<DrainReport> report) {
      if (report) report->record = historian_->Take(insight::Detail::kWhole);
      Tell(client, report);
    };
    Unmount(request, {ProgressTo(client), on_report});
  }

  // A scheduler signals every process of a job, which may still have a checkpoint to write.
  void OnSignal(int signal) {
    LogInfo("signal {}: landing everything from now on", signal);
    volume_->Hurry();
    if (signal != SIGINT || !plan_.config.foreground) return;
    if (unmount_wanted_) GiveUp(Error{.code = ECANCELED});
    Raise(unmount_wanted_);
  }

  void Raise(std::atomic<bool>& flag) {
    const MutexLock lock(event_mutex_);
    flag = true;
    event_.NotifyAll();
  }

  // A recovery has no mount to lose, and waits for its command's request.
  void AwaitReasonToEnd() {
    MutexLock lock(event_mutex_);
    event_.Wait(lock, [&] { return unmount_wanted_ || (plan_.site && mount_gone_); });
  }

  bool AwaitMountGone(Duration patience) {
    MutexLock lock(event_mutex_);
    return event_.WaitFor(lock, patience, [&] { return mount_gone_.load(); });
  }

  // After Ctrl-C in the foreground, or somebody else's unmount. Returns if the mount is busy.
  void UnmountUnasked() {
    ProgressDisplay display;
    const auto on_progress = [&](const fs::FlushProgress& progress) {
      display.Show(progress);
      return true;
    };
    const auto on_report = [&](const Result<DrainReport>& report) {
      display.Erase();
      if (report && report->fate == Fate::kBusy) SayWhyItStays(*report);
      if (!report || report->fate == Fate::kServing) GiveUp(report);
      if (report->fate == Fate::kEnded) ReportDrain(report, state_.path(), HowToRecover(state_.path()));
    };
    Unmount({.drain = plan_.config.drain, .busy_patience = 1s}, {on_progress, on_report});
    unmount_wanted_ = false;
  }

  void SayWhyItStays(const DrainReport& report) const {
    for (const MountEntry& mount : MountsOf(state_.path())) {
      if (report.refusal.empty()) {
        Say("{} stays mounted: it is in use by {}", mount.point.native(), DescribeHolders(mount));
      } else {
        ReportRefusal(report, mount.point);
      }
    }
  }

  [[noreturn]] void GiveUp(const Result<DrainReport>& report) {
    LogIfFailed(DetachMountsOf(state_.path()));
    ReportDrain(report, state_.path(), HowToRecover(state_.path()));
    _exit(kExitNotLanded);
  }

  // Returns only if the mount stays.
  void Unmount(const UnmountRequest& request, const Audience& audience) {
    if (!mount_gone_) {
      const Result<DrainReport> report = volume_->Drain(request.drain, audience.on_progress);
      const bool may_unmount = report && (report->landed || OnlyOpenFilesRemain(*report));
      if (!may_unmount && report.code() != ESHUTDOWN) {
        audience.on_report(report);
        return;
      }
    }
    MutexLock lock(ending_mutex_);
    Duration busy_time{};
    const Result<> down = TakeMountDown(request.busy_patience, busy_time);
    if (down) End(request.drain, audience, busy_time);
    lock.unlock();
    // While we waited, those who use the mount may have written more.
    Result<DrainReport> report = volume_->Drain(request.drain, audience.on_progress);
    if (report) {
      report->fate = Fate::kBusy;
      report->busy_time = busy_time;
      if (down.code() != EBUSY) report->refusal = down.error().Message();
    }
    audience.on_report(report);
  }

  // EBUSY also if it was detached while in use, since those users are still being served.
  Result<> TakeMountDown(Duration patience, Duration& busy_time) {
    const Instant began = Clock::Now();
    while (!mount_gone_) {
      Result<> unmounted = UnmountEverywhere(state_.path());
      if (unmounted) break;
      const bool gone = AwaitMountGone(50ms);
      busy_time = Clock::Now() - began;
      if (gone) return {};
      if (unmounted.code() != EBUSY || busy_time >= patience) return unmounted;
    }
    // A copy in another mount namespace keeps the connection open. Take the kernel's dirty pages, then cut
    // it.
    if (!AwaitMountGone(500ms)) LogIfFailed(volume_->Drain(plan_.config.drain, {}));
    return {};
  }

  [[noreturn]] void End(const fs::FlushRequest& request, const Audience& audience, Duration busy_time) {
    Raise(mount_gone_);
    // With no mount to come back to, the drain goes on even if its client has left.
    Result<DrainReport> report = DrainAndClose(request, [&](const fs::FlushProgress& progress) {
      audience.on_progress(progress);
      return true;
    });
    if (report) report->busy_time = busy_time;
    const bool landed = report && report->landed;
    LogInfo("ending; {}", landed ? "all has landed" : "some data has not landed");
    LogIfFailed(report);
    if (landed) CleanUp();
    audience.on_report(report);
    if (!landed) _exit(kExitNotLanded);
    _exit(report->failed_pipelines == 0 ? kExitDone : kExitFailed);
  }

  Result<DrainReport> DrainAndClose(const fs::FlushRequest& request, const OnProgress& on_progress) {
    volume_->unguarded().SetKernelCache(nullptr);
    mount_.reset();
    if (plan_.site) RemoveFromUtab(plan_.site->mountpoint);
    volume_->unguarded().ReleaseAll();
    historian_->Refresh();
    const uint64_t scratch_bytes = volume_->unguarded().Status().scratch_bytes;
    volume_->unguarded().DropScratch();
    DrainReport report = TRY(volume_->Drain(request, on_progress));
    report.fate = Fate::kEnded;
    if (report.landed) report.dropped_scratch_bytes = scratch_bytes;
    historian_->Stop();
    caretaker_.reset();
    if (report.landed) report.volume.tiers = TRY(volume_->Close());
    report.kept = report.landed && plan_.config.keep;
    return report;
  }

  void CleanUp() {
    setup_.RemoveEmptyFolders();
    state_.Vacate();
  }

  const DaemonPlan& plan_;
  StateFolder state_;
  // Before anything that starts a thread.
  const Signals signals_ = HoldServerSignals();
  VolumeSetup setup_;
  std::optional<SharedVolume> volume_;
  std::optional<fs::DirectFiles> direct_;
  meter::Meter meter_;
  std::optional<insight::Historian> historian_;  // Stopped before the volume closes.
  std::optional<ControlServer> server_;
  std::optional<Caretaker> caretaker_;  // Ends before the volume closes.

  Mutex ending_mutex_;  // Whoever takes the mount down keeps it until the process exits.
  std::unique_ptr<fs::Mount> mount_;

  Mutex event_mutex_;
  Condition event_;
  std::atomic<bool> mount_gone_;
  std::atomic<bool> unmount_wanted_ = false;
};

}  // namespace

void RunDaemon(const DaemonPlan& plan, StateFolder state, const OnStart& on_start) {
  PrepareProcess();
  Daemon(plan, std::move(state)).Run(on_start);
}

}  // namespace tierfs::cli
