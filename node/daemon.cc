#include "node/daemon.h"

#include "base/env/mutex.h"
#include "base/log.h"
#include "cli/control/control_server.h"
#include "cli/daemon/background.h"
#include "cli/daemon/caretaker.h"
#include "cli/daemon/daemon_parts.h"
#include "cli/daemon/front.h"
#include "cli/daemon/local_asker.h"
#include "cli/errors.h"
#include "cli/output/text_output.h"
#include "cli/report/history/historian.h"
#include "fs/admin/state_folder.h"
#include "fs/core.h"
#include "node/ranks.h"
#include "node/relay.h"
#include "node/share.h"

namespace tierfs::node {
namespace {

// Those that this machine has, as when it plays several nodes.
std::vector<Path> OtherMountpoints(const Context& context) {
  const Path& pattern = context.plan.mountpoint_of_every_rank;
  std::vector<Path> others;
  if (cli::ForRank(pattern, 0) == pattern) return others;
  for (Rank rank = 0; rank < context.rpc.size(); ++rank) {
    std::error_code error;
    Path other = canonical(cli::ForRank(pattern, rank), error);
    if (!error && other != context.plan.daemon.site->mountpoint) others.push_back(std::move(other));
  }
  return others;
}

class Daemon {
 public:
  explicit Daemon(const Context& context)
      : context_(context),
        rpc_(context.rpc),
        site_(*context.plan.daemon.site),
        state_(context.config().state),
        relay_(rpc_),
        service_(rpc_) {
    service_.On(kTakeDown, [this](Duration patience, bool detaches) {
      AboutToBlock();
      return front_->TakeDown(patience, detaches);
    });
    service_.On(kMountAgain, [this] {
      AboutToBlock();
      return front_->MountAgain();
    });
    service_.On(kVacate, [this] { return Vacate(options_.keep); });
    service_.On(kExit, [this](bool landed) {
      Change([&]() REQUIRES(mutex_) { landed_ = landed; });
      return Nothing();
    });
  }

  Result<> Start(uint64_t job) {
    cluster::Assembly& assembly = context_.assembly;
    // While rank 0 has the mark of kept data, all others have.
    TRY(assembly.Meet(context_.is_first() ? fs::SetKept(state_, false) : Result<>()));
    TRY(assembly.Meet(OpenNode(job)));
    TRY(assembly.Meet(context_.is_first() ? OpenHead() : Result<>()));
    historian_.emplace(meter_, share_.node->engine(), insight::Historian::Names::kElsewhere);
    service_.On(kNodeRecord, [this](insight::Detail detail) { return historian_->Take(detail); });
    const MutexLock not_yet(caretaker_mutex_);
    TRY(assembly.Meet(StartMount()));
    Listen();
    StartCaretaker(job);
    if (context_.is_first()) Announce();
    cli::DetachStandardStreams(state_ / cli::kLogName);
    return {};
  }

  // After a failed start, in which no program has written anything.
  void Abandon() {
    if (front_) front_->End();
    std::ignore = context_.assembly.Meet();
    ranks_.reset();
    const Result<fs::Drained> drained =
        share_.head ? share_.head->volume().Finish(context_.config().drain) : fs::Drained{true};
    if (context_.assembly.Meet(drained && drained->landed ? Result<>() : Error{EBUSY}))
      LogIfFailed(Vacate(/*keeps=*/false));
  }

  // Returns whether all has landed.
  bool Run() {
    std::optional<bool> landed;
    while (!(landed = AwaitEndOrUnmount())) {
      if (front_->EndIfGone()) Tell(rpc_, cluster::kNamesRank, kUnmountedUnasked, rpc_.rank());
    }
    StopCaretaker();
    // Whoever asked for the end has yet to be told.
    server_.reset();
    std::ignore = context_.assembly.Meet();
    return *landed;
  }

 private:
  void Change(const std::function<void()>& change) {
    const MutexLock lock(mutex_);
    change();
    changed_.NotifyAll();
  }

  Result<> OpenNode(uint64_t job) {
    TRY(fs::SetKept(state_, false));
    options_ = TRY(setup_.OptionsFor(context_.plan.daemon, cluster::Node::FolderIn(state_)));
    options_.other_mountpoints = OtherMountpoints(context_);
    share_.tiers = options_.tiers;
    TRY(Share::Join(context_, job, site_.backing));
    share_.node = TRY(cluster::Node::Open(rpc_, options_, cli::HostName()));
    return {};
  }

  Result<> OpenHead() {
    share_.head = TRY(cluster::Head::Open(rpc_, *share_.node, options_));
    ranks_.emplace(context_, share_.head->volume(), [this] { StopCaretaker(); });
    return {};
  }

  Result<> StartMount() {
    listener_ = TRY(cli::Listen(state_));
    cluster::Node& node = *share_.node;
    const cli::Front::Served served{
        .file_system = node.file_system(),
        .sharing = &node.sharing(),
        .link = [&node](fs::Mount* mount) { node.SetKernelPages(mount ? &mount->kernel_pages() : nullptr); },
        .collect_writes = [&node] { return node.CollectWrites(); },
        .release_all = [&node] { node.ReleaseAll(); }};
    const std::string name = fmt::format("rank {} ({})", rpc_.rank(), cli::HostName());
    const auto on_gone = [this] { Change([this]() REQUIRES(mutex_) { mount_went_ = true; }); };
    return front_.emplace(context_.plan.daemon, name, meter_, served, on_gone).Mount();
  }

  void Listen() {
    const cli::DaemonStatus identity{
        .pid = getpid(), .backing = site_.backing, .mountpoint = site_.mountpoint, .state = state_};
    const auto on_request = [this, identity](const cli::Request& request, const cli::Connection& client) {
      relay_.Pass(request, cli::LocalAsker(client, identity, rpc_.rank()));
    };
    // A scheduler signals every process of a job, which may still have a checkpoint to write.
    const auto on_signal = [this](int signal) {
      LogInfo("signal {}: landing everything from now on", signal);
      Tell(rpc_, cluster::kNamesRank, kHurry);
    };
    server_.emplace(std::move(listener_), context_.signals,
                    cli::ControlServer::Handlers{on_request, on_signal});
    LogInfo("tierfs {} (pid {}) serves {} as rank {} of {}", TIERFS_VERSION, getpid(), site_.backing.native(),
            rpc_.rank(), rpc_.size());
  }

  std::optional<bool> AwaitEndOrUnmount() {
    const MutexLock lock(mutex_);
    changed_.Wait(lock, [this]() REQUIRES(mutex_) { return landed_ || mount_went_; });
    mount_went_ = false;
    return landed_;
  }

  void StartCaretaker(uint64_t job) REQUIRES(caretaker_mutex_) {
    const auto for_each_hierarchy = [this](const cli::Caretaker::Visit& visit) {
      visit(share_.node->engine().hierarchy);
      if (share_.head) visit(share_.head->volume().core().engine.hierarchy);
    };
    caretaker_.emplace(
        cli::Caretaker::Charge{.state = *context_.plan.state,
                               .server = *server_,
                               .tiers = options_.tiers,
                               .for_each_hierarchy = for_each_hierarchy,
                               .hurry = [this] { Tell(rpc_, cluster::kNamesRank, kHurry); },
                               .enrol = [this, job] { return Share::Join(context_, job, site_.backing); }});
  }

  void StopCaretaker() {
    const MutexLock lock(caretaker_mutex_);
    caretaker_.reset();
  }

  void Announce() const {
    if (const Result<fs::VolumeStatus> status =
            context_.config().tiers.empty() ? Call(rpc_, 0, cluster::kNodeStatus) : Error{})
      cli::Say("tiers of rank 0: {}", cli::DescribeTiers(status->nodes.front().tiers));
    fmt::print(stderr, "{}{}\n", cli::kReadyMark, rpc_.size());
  }

  Result<> Vacate(bool keeps) {
    AboutToBlock();
    if (historian_) historian_->Stop();
    StopCaretaker();
    TRY(share_.Dissolve(state_, keeps));
    context_.plan.state->Vacate();
    return {};
  }

  const Context& context_;
  cluster::RpcEndpoint& rpc_;
  const cli::Site& site_;
  const Path state_;
  cli::VolumeSetup setup_;
  fs::VolumeOptions options_;
  Share share_;
  meter::Meter meter_;
  std::optional<insight::Historian> historian_;
  std::optional<Ranks> ranks_;
  std::optional<cli::Front> front_;
  Relay relay_;
  Fd listener_;  // Until all nodes are mounted.
  std::optional<cli::ControlServer> server_;
  IoMutex caretaker_mutex_;
  std::optional<cli::Caretaker> caretaker_ PROTECTED_BY(caretaker_mutex_);

  Mutex mutex_;
  Condition changed_;
  bool mount_went_ PROTECTED_BY(mutex_) = false;
  std::optional<bool> landed_ PROTECTED_BY(mutex_);  // Set when the job's mounts have ended.

  cluster::Service service_;
};

}  // namespace

Ending Serve(const Context& context, uint64_t job) {
  // It is never destroyed, since that may wait for a backing directory that does not answer.
  static auto* const kDaemon = new Daemon(context);
  const Result<> started = kDaemon->Start(job);
  if (started) return kDaemon->Run() ? Ending() : Ending{.status = cli::kExitNotLanded, .abrupt = true};
  if (context.is_first()) cli::SayLine(started.error().Message());
  kDaemon->Abandon();
  return {.status = cli::ExitStatusOf(started.error())};
}

}  // namespace tierfs::node
