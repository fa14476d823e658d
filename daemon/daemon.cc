#include "daemon/daemon.h"

#include "base/env/mutex.h"
#include "base/log.h"
#include "cli/control/client.h"
#include "cli/errors.h"
#include "cli/mounting/mounts.h"
#include "cli/output/progress.h"
#include "cli/output/text_output.h"
#include "daemon/caretaker.h"
#include "daemon/closer.h"
#include "daemon/control_server.h"
#include "daemon/front.h"
#include "daemon/relay.h"

namespace tierfs::cli {
namespace {

void GiveUp(Closer& closer, const Path& state, const Result<DrainReport>& report) {
  LogIfFailed(DetachMountsOf(state));
  ReportDrain(report, state);
  closer.Exit(kExitNotLanded);
}

// The daemon's own standard error, for an end that no command has asked for.
class OwnTerminal final : public Asker {
 public:
  OwnTerminal(const DaemonPlan& plan, Closer& closer) : plan_(plan), closer_(closer) {}

  // What a launcher passes on is no terminal to draw on.
  [[nodiscard]] bool Show(const Reply& progress) const override {
    if (plan_.config.state_of_every_rank.empty()) display_.Show(std::get<fs::FlushProgress>(progress));
    return true;
  }

  [[nodiscard]] bool Tell(const Reply& reply, const std::stop_token& /*stop*/) const override {
    const Path& state = plan_.config.state;
    display_.Erase();
    const auto* report = std::get_if<DrainReport>(&reply);
    if (report == nullptr) {
      GiveUp(closer_, state, std::get<Error>(reply));
    } else if (report->fate == DrainReport::Fate::kServing) {
      GiveUp(closer_, state, *report);
    } else if (report->fate == DrainReport::Fate::kEnded) {
      ReportDrain(*report, state);
    } else if (report->refusal.empty()) {
      Say("{} stays mounted: it is in use by {}", plan_.site->mountpoint.native(), report->holders.front());
    } else {
      ReportRefusal(*report, plan_.site->mountpoint);
    }
    return true;
  }

 private:
  const DaemonPlan& plan_;
  Closer& closer_;
  mutable ProgressDisplay display_;
};

class Daemon {
 public:
  Daemon(std::unique_ptr<Share> share, StateFolder& state, Ranks& ranks)
      : share_(std::move(share)), state_(state), ranks_(ranks) {
    ranks.Serve(kTakeDown, [this](Duration patience, bool detaches) {
      return front_ ? front_->TakeDown(patience, detaches) : Hindrance();
    });
    ranks.Serve(kMountAgain, [this] { return front_->MountAgain(); });
    ranks.Serve(kVacate, [this] { return Vacate(); });
    ranks.Serve(kExit, [this](int status) {
      if (!ranks_.launched()) _exit(status);
      return Wake([&](Reasons& reasons) { reasons.exit_status = status; });
    });
    ranks.Serve(kHurry, [this] {
      admin_->Hurry();
      return Nothing();
    });
    // A rank without a mount still holds bytes, so its daemon stays until the last mount has gone.
    ranks.Serve(kUnmountedUnasked,
                [this](Rank rank) { return closer_->NoteUnmounted(rank) ? EndByItself() : Nothing(); });
  }
  ~Daemon() { ranks_.EndService(); }

  Result<int> Run(const Signals& signals, const OnStart& on_start) {
    const Result<DaemonStatus> started = Start(signals);
    if (!started) {
      LogIfFailed(started);
      state_.Vacate();
      return started.error();
    }
    if (!on_start(*started) && closer_) EndByItself();
    std::optional<int> status;
    while (!status) status = AwaitAndAct();
    StopWatching();
    // Whoever asked for the end has yet to be told.
    server_.reset();
    std::ignore = ranks_.Meet();
    return *status;
  }

 private:
  // For the main thread to act.
  struct Reasons {
    bool mount_went = false;
    bool to_unmount = false;
    std::optional<int> exit_status;
  };

  Result<DaemonStatus> Start(const Signals& signals) {
    const Result<> logging = LogToFile(state_.path() / kLogName);
    Result<Fd> listener = logging ? Listen(state_.path()) : logging.error();
    TRY(ranks_.Meet(listener ? Result<>() : listener.error()));

    // Another rank may be asked to unmount before this one has its caretaker.
    const MutexLock not_yet(caretaker_mutex_);
    const Result<> opened = share_->Open();
    const Result<DaemonStatus> status = opened ? Mount() : opened.error();
    if (const Result<> all = opened ? ranks_.Meet(status ? Result<>() : status.error()) : opened; !all) {
      if (front_) front_->End();
      if (history_) history_->own().Stop();
      share_->Abandon();
      return all.error();
    }
    LogInfo("tierfs {} (pid {}) serves {} {}", TIERFS_VERSION, getpid(), status->backing,
            ranks_.launched() ? fmt::format("as rank {} of {}", ranks_.own(), ranks_.size())
                              : "with " + DescribeTiers(status->volume.tiers));

    const auto on_request = [this](const Request& request, const Connection& client) {
      relay_.Pass(request, LocalAsker(client, Identity(), ranks_.own()));
    };
    server_.emplace(*std::move(listener), signals,
                    ControlServer::Handlers{on_request, [this](int signal) { OnSignal(signal); }});
    caretaker_.emplace(state_, *share_, *server_, [this] { ranks_.Tell(0, kHurry); });
    return *status;
  }

  // Also makes all that other ranks may call upon.
  Result<DaemonStatus> Mount() {
    if (plan_.site) {
      const std::string name = ranks_.launched() ? fmt::format("rank {} ({})", ranks_.own(), HostName()) : "";
      const auto on_gone = [this] { Wake([](Reasons& reasons) { reasons.mount_went = true; }); };
      TRY(front_.emplace(*share_, name, meter_, on_gone).Mount());
    }
    history_.emplace(ranks_, *share_, meter_);
    DaemonStatus status = Identity();
    if (fs::Volume* volume = share_->volume()) {
      admin_.emplace(*volume, *history_);
      closer_.emplace(ranks_, *admin_, *history_, front_.has_value(), [this] { StopWatching(); });
      status.volume = volume->Status();
    }
    return status;
  }

  [[nodiscard]] DaemonStatus Identity() const {
    return {.pid = getpid(),
            .backing = share_->options().backing,
            .mountpoint = share_->options().mountpoint,
            .state = state_.path(),
            // A rank that has lost its mount stays for the others'.
            .ending = !front_ || (front_->gone() && !ranks_.launched())};
  }

  void Answer(const Request& request, const Asker& asker) {
    const auto serve = [&]<typename Body>(const Body& body) {
      if constexpr (std::is_same_v<Body, UnmountRequest>) {
        closer_->Unmount(body, asker);
      } else if (const Result<> served = admin_->Serve(body, asker); !served) {
        std::ignore = asker.Tell(served.error(), {});
      }
    };
    std::visit(serve, request);
  }

  // A scheduler signals every process of a job, which may still have a checkpoint to write.
  void OnSignal(int signal) {
    LogInfo("signal {}: landing everything from now on", signal);
    ranks_.Tell(0, kHurry);
    if (signal != SIGINT || !plan_.config.foreground) return;
    if (interrupted_.exchange(true)) GiveUp(*closer_, state_.path(), Error{.code = ECANCELED});
    EndByItself();
  }

  Nothing Wake(const std::function<void(Reasons&)>& give) {
    const MutexLock lock(mutex_);
    give(reasons_);
    woken_.NotifyAll();
    return {};
  }

  Nothing EndByItself() {
    return Wake([](Reasons& reasons) { reasons.to_unmount = true; });
  }

  // Returns the exit status, once there is one.
  std::optional<int> AwaitAndAct() {
    MutexLock lock(mutex_);
    woken_.Wait(lock, [this]() REQUIRES(mutex_) {
      return reasons_.mount_went || reasons_.to_unmount || reasons_.exit_status;
    });
    const Reasons reasons = std::exchange(reasons_, {});
    lock.unlock();
    if (reasons.exit_status) return reasons.exit_status;
    if (reasons.mount_went && front_->EndIfGone()) ranks_.Tell(0, kUnmountedUnasked, ranks_.own());
    if (reasons.to_unmount) {
      closer_->Unmount({.drain = plan_.config.drain, .busy_patience = std::chrono::seconds(1)},
                       OwnTerminal(plan_, *closer_));
      interrupted_ = false;
    }
    return std::nullopt;
  }

  // Before the share closes.
  void StopWatching() {
    history_->own().Stop();
    const MutexLock lock(caretaker_mutex_);
    caretaker_.reset();
  }

  Result<> Vacate() {
    StopWatching();
    TRY(share_->Vacate());
    if (plan_.site || !ranks_.launched()) state_.Vacate();
    return {};
  }

  const std::unique_ptr<Share> share_;
  const DaemonPlan& plan_ = share_->plan();
  StateFolder& state_;
  Ranks& ranks_;

  Mutex mutex_;
  Condition woken_;
  Reasons reasons_ PROTECTED_BY(mutex_);
  std::atomic<bool> interrupted_ = false;  // By Ctrl-C, and the unmount is not over.

  meter::Meter meter_;
  std::optional<Front> front_;
  std::optional<JobHistory> history_;
  // These two are on rank 0.
  std::optional<Admin> admin_;
  std::optional<Closer> closer_;
  Relay relay_{ranks_, std::bind_front(&Daemon::Answer, this)};
  std::optional<ControlServer> server_;
  IoMutex caretaker_mutex_;
  std::optional<Caretaker> caretaker_ PROTECTED_BY(caretaker_mutex_);
};

}  // namespace

Result<int> RunDaemon(std::unique_ptr<Share> share, StateFolder& state, Ranks& ranks, const Signals& signals,
                      const OnStart& on_start) {
  const bool recovers = !share->plan().site;
  auto* const daemon = new Daemon(std::move(share), state, ranks);
  Result<int> status = daemon->Run(signals, on_start);
  if (recovers && status && *status != kExitNotLanded) delete daemon;
  return status;
}

}  // namespace tierfs::cli
