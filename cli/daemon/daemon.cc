#include "cli/daemon/daemon.h"

#include "base/env/mutex.h"
#include "base/log.h"
#include "cli/control/control_server.h"
#include "cli/control/drain_client.h"
#include "cli/daemon/admin.h"
#include "cli/daemon/caretaker.h"
#include "cli/daemon/daemon_parts.h"
#include "cli/daemon/front.h"
#include "cli/daemon/local_asker.h"
#include "cli/errors.h"
#include "cli/mounting/mounts.h"
#include "cli/mounting/utab.h"
#include "cli/output/progress.h"
#include "cli/output/text_output.h"
#include "cli/report/history/historian.h"
#include "fs/core.h"

namespace tierfs::cli {
namespace {

[[noreturn]] void GiveUp(const Path& state, const Result<DrainReport>& report) {
  LogIfFailed(DetachMountsOf(state));
  ReportDrain(report, state, HowToRecover(state));
  _exit(kExitNotLanded);
}

// The daemon's own terminal, for an unmount after Ctrl-C, or after somebody else's.
class OwnTerminal final : public Asker {
 public:
  OwnTerminal(const DaemonPlan& plan, ProgressDisplay& display) : plan_(plan), display_(display) {}

  [[nodiscard]] bool Show(const Reply& progress) const override {
    display_.Show(std::get<fs::FlushProgress>(progress));
    return true;
  }

  [[nodiscard]] bool Tell(const Reply& reply, const std::stop_token& /*stop*/) const override {
    const Path& state = plan_.config.state;
    display_.Erase();
    if (const Error* error = std::get_if<Error>(&reply)) GiveUp(state, *error);
    const auto& report = std::get<DrainReport>(reply);
    if (report.fate == DrainReport::Fate::kServing) GiveUp(state, report);
    if (report.fate == DrainReport::Fate::kEnded) {
      ReportDrain(report, state, HowToRecover(state));
    } else if (report.refusal.empty()) {
      Say("{} stays mounted: it is in use by {}", plan_.site->mountpoint.native(), report.holders.front());
    } else {
      ReportRefusal(report, plan_.site->mountpoint);
    }
    return true;
  }

 private:
  const DaemonPlan& plan_;
  ProgressDisplay& display_;
};

// It ends by _exit, since threads may be stuck in a backing directory that does not answer.
class Daemon final : private Daemons {
 public:
  Daemon(const DaemonPlan& plan, StateFolder state) : plan_(plan), state_(std::move(state)) {}

  [[noreturn]] void Run(const OnStart& on_start) {
    if (const Result<> started = Start(); !started) {
      LogIfFailed(started);
      if (volume_) LogIfFailed(volume_->Close());
      std::ignore = Vacate();
      on_start(started.error());
      _exit(ExitStatusOf(started.error()));
    }
    if (!on_start(first_status_)) Wake(/*to_unmount=*/true);
    while (true) EndIfThereIsReason();
  }

 private:
  Result<> Start() {
    TRY(LogToFile(state_.path() / kLogName));
    Fd listener = TRY(Listen(state_.path()));
    volume_ = TRY(setup_.Open(plan_));
    admin_.emplace(*volume_, static_cast<Daemons&>(*this), 1);
    RegisterOrWarn(setup_.backing(), state_.path());
    if (plan_.site) {
      TRY(StartMount());
    } else {
      admin_->closer().NoteUnmounted(0);
    }
    historian_.emplace(meter_, volume_->core().engine, insight::Historian::Names::kHere,
                       plan_.site ? plan_.site->mountpoint : Path());
    first_status_ = Identity();
    first_status_.volume = volume_->Status();
    LogInfo("tierfs {} (pid {}) serves {} with {}", TIERFS_VERSION, getpid(), setup_.backing().native(),
            DescribeTiers(first_status_.volume.tiers));
    const auto on_request = [this](const Request& request, const Connection& client) {
      admin_->Answer(request, LocalAsker(client, Identity(), 0));
    };
    const MutexLock not_yet(caretaker_mutex_);
    server_.emplace(std::move(listener), signals_,
                    ControlServer::Handlers{on_request, [this](int signal) { OnSignal(signal); }});
    StartCaretaker();
    return {};
  }

  Result<> StartMount() {
    const Front::Served served{
        .file_system = volume_->file_system(),
        .link =
            [this](fs::Mount* mount) { volume_->SetKernelCache(mount ? &mount->kernel_cache() : nullptr); },
        .collect_writes = [this] { return volume_->core().data->CollectWrites(std::nullopt); },
        .release_all = [this] { volume_->ReleaseAll(); }};
    return front_.emplace(plan_, "", meter_, served, [this] { Wake(/*to_unmount=*/false); }).Mount();
  }

  void StartCaretaker() REQUIRES(caretaker_mutex_) {
    placement::Hierarchy& hierarchy = volume_->core().engine.hierarchy;
    caretaker_.emplace(Caretaker::Charge{
        .state = state_,
        .server = *server_,
        .tiers = setup_.tiers(),
        .for_each_hierarchy = [&hierarchy](const Caretaker::Visit& visit) { visit(hierarchy); },
        .hurry = [this] { admin_->volume().Hurry(); },
        .enrol =
            [this] {
              RegisterOrWarn(setup_.backing(), state_.path());
              return Result<>();
            }});
  }

  [[nodiscard]] DaemonStatus Identity() const {
    return {.pid = getpid(),
            .backing = setup_.backing(),
            .mountpoint = plan_.site ? plan_.site->mountpoint : "",
            .state = state_.path(),
            .ending = !front_ || front_->gone()};
  }

  // A scheduler signals every process of a job, which may still have a checkpoint to write.
  void OnSignal(int signal) {
    LogInfo("signal {}: landing everything from now on", signal);
    admin_->volume().Hurry();
    if (signal != SIGINT || !plan_.config.foreground) return;
    if ((MutexLock(mutex_), unmount_wanted_)) GiveUp(state_.path(), Error{.code = ECANCELED});
    Wake(/*to_unmount=*/true);
  }

  void Wake(bool to_unmount) {
    const MutexLock lock(mutex_);
    unmount_wanted_ = unmount_wanted_ || to_unmount;
    woken_ = true;
    wake_.NotifyAll();
  }

  // A recovery has no mount to lose, and waits for its command's request.
  void EndIfThereIsReason() {
    MutexLock lock(mutex_);
    wake_.Wait(lock, [this]() REQUIRES(mutex_) { return woken_; });
    woken_ = false;
    const bool wanted = unmount_wanted_;
    lock.unlock();
    if (!(front_ && front_->EndIfGone() && admin_->closer().NoteUnmounted(0)) && !wanted) return;
    ProgressDisplay display;
    admin_->closer().Unmount({.drain = plan_.config.drain, .busy_patience = std::chrono::seconds(1)},
                             OwnTerminal(plan_, display));
    (MutexLock(mutex_), unmount_wanted_ = false);
  }

  Result<std::vector<Hindrance>> TakeDown(Duration patience, bool detaches) override {
    return std::vector{front_ ? front_->TakeDown(patience, detaches) : Hindrance()};
  }

  // Its one mount is never down while another is busy.
  Result<> MountAgain() override { return {}; }

  Result<insight::Record> TakeRecord(insight::Detail detail) override { return historian_->Take(detail); }

  void NoteOwnWork() override { historian_->Refresh(); }

  void BeforeLastDrain() override {
    if (plan_.site) RemoveFromUtab(plan_.site->mountpoint);
    historian_->Refresh();
  }

  void BeforeClosing() override {
    historian_->Stop();
    (MutexLock(caretaker_mutex_), caretaker_.reset());
  }

  Result<> Vacate() override {
    setup_.RemoveEmptyFolders();
    state_.Vacate();
    return {};
  }

  void Exit(int status) override { _exit(status); }

  const DaemonPlan& plan_;
  StateFolder state_;
  // Before anything that starts a thread.
  const Signals signals_ = HoldServerSignals();
  VolumeSetup setup_;
  std::unique_ptr<fs::Volume> volume_;
  std::optional<Admin> admin_;
  meter::Meter meter_;
  std::optional<Front> front_;
  std::optional<insight::Historian> historian_;
  DaemonStatus first_status_;
  std::optional<ControlServer> server_;
  IoMutex caretaker_mutex_;
  std::optional<Caretaker> caretaker_ PROTECTED_BY(caretaker_mutex_);

  Mutex mutex_;
  Condition wake_;
  bool woken_ PROTECTED_BY(mutex_) = false;
  bool unmount_wanted_ PROTECTED_BY(mutex_) = false;
};

}  // namespace

void RunDaemon(const DaemonPlan& plan, StateFolder state, const OnStart& on_start) {
  PrepareProcess();
  Daemon(plan, std::move(state)).Run(on_start);
}

}  // namespace tierfs::cli
