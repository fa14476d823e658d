#include "node/daemon.h"

#include "base/env/mutex.h"
#include "base/log.h"
#include "cli/config/defaults.h"
#include "cli/config/rule_spec.h"
#include "cli/control/control_server.h"
#include "cli/daemon/background.h"
#include "cli/daemon/caretaker.h"
#include "cli/daemon/daemon_parts.h"
#include "cli/errors.h"
#include "cli/job/slurm_steps.h"
#include "cli/mounting/holders.h"
#include "cli/mounting/mounts.h"
#include "cli/output/text_output.h"
#include "cli/report/history/historian.h"
#include "cli/state/tier_folders.h"
#include "fs/fuse/mount.h"
#include "fs/posix/direct_files.h"
#include "node/closer.h"
#include "node/command_service.h"
#include "placement/engine.h"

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

using namespace std::chrono_literals;

class Daemon {
 public:
  explicit Daemon(const Context& context)
      : context_(context),
        site_(*context.plan.daemon.site),
        state_(context.config().state),
        commands_(context),
        service_(context.rpc) {
    service_.On(kTakeDown, this, &Daemon::TakeDown);
    service_.On(kMountAgain, this, &Daemon::MountAgain);
    service_.On(kVacate, this, &Daemon::Vacate);
    service_.On(kExit, [this](bool landed) {
      Change([&]() REQUIRES(mutex_) { landed_ = landed; });
      return Nothing();
    });
  }

  Result<> Start(uint64_t job) {
    cluster::Assembly& assembly = context_.assembly;
    TRY(assembly.Meet(OpenInode(job)));
    TRY(assembly.Meet(context_.is_first() ? OpenHead() : Result<>()));
    historian_.emplace(meter_, share_.node->engine(), insight::Historian::Names::kElsewhere);
    service_.On(kNodeRecord, [this](insight::Detail detail) { return historian_->Take(detail); });
    TRY(assembly.Meet(Listen()));
    StartCaretaker(job);
    if (context_.is_first()) Announce();
    cli::DetachStandardStreams(state_ / cli::kLogName);
    return {};
  }

  // After a failed start, in which no program has written anything.
  void Abandon() {
    server_.reset();
    (MutexLock(mount_mutex_), EndMount());
    std::ignore = context_.assembly.Meet();
    closer_.reset();
    const Result<cluster::Drained> drained =
        share_.head ? share_.head->Finish(context_.config().drain, {}) : cluster::Drained{true};
    if (context_.assembly.Meet(drained && drained->landed ? Result<>() : Error{EBUSY})) LogIfFailed(Vacate());
  }

  // Returns whether all has landed.
  bool Run() {
    std::optional<bool> landed;
    while (!(landed = AwaitEndOrUnmount())) NoteUnaskedUnmount();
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

  Result<> OpenInode(uint64_t job) {
    const cli::Config& config = context_.config();
    options_ = {.backing = site_.backing,
                .state = state_,
                .tiers = config.tiers.empty() ? TRY(cli::DefaultTiers(site_, state_)) : config.tiers,
                .io_engine = TRY(tiers::ResolveIoEngine(config.io_engine)),
                .placement = config.placement,
                .hardware = config.hardware,
                .trace = config.trace};
    options_.mountpoint = site_.mountpoint;
    options_.other_mountpoints = OtherMountpoints(context_);
    share_.tiers = options_.tiers;
    TRY(cli::PrepareTierFolders(options_.tiers));
    TRY(cli::BindRules(options_.placement, options_.tiers));
    TRY(Share::Join(context_, job, site_.backing));
    share_.node = TRY(cluster::Node::Open(context_.rpc, options_, cli::HostName()));
    return {};
  }

  Result<> OpenHead() {
    share_.head = TRY(cluster::Head::Open(context_.rpc, options_));
    closer_.emplace(context_, *share_.head, [this] { return Vacate(); });
    return {};
  }

  Result<> Listen() {
    Fd listener = TRY(cli::Listen(state_));
    direct_.emplace(share_.node->file_system(), &share_.node->sharing(), site_.backing,
                    context_.plan.daemon.inherited_files);
    {
      const MutexLock lock(mount_mutex_);
      TRY(StartMount());
    }
    const auto on_request = [this](const cli::Request& request, const cli::Connection& client) {
      commands_.Answer(request, client);
    };
    // A scheduler signals every process of a job, which may still have a checkpoint to write.
    const auto on_signal = [this](int signal) {
      LogInfo("signal {}: landing everything from now on", signal);
      Tell(context_.rpc, cluster::kNamesRank, cluster::kHurry);
    };
    server_.emplace(std::move(listener), context_.signals,
                    cli::ControlServer::Handlers{on_request, on_signal});
    LogInfo("tierfs {} (pid {}) serves {} as rank {} of {}", TIERFS_VERSION, getpid(), site_.backing.native(),
            context_.rpc.rank(), context_.rpc.size());
    return {};
  }

  std::optional<bool> AwaitEndOrUnmount() {
    const MutexLock lock(mutex_);
    changed_.Wait(lock, [this]() REQUIRES(mutex_) { return landed_ || mount_gone_; });
    return landed_;
  }

  void StartCaretaker(uint64_t job) {
    const auto for_each_hierarchy = [this](const cli::Caretaker::Visit& visit) {
      visit(share_.node->engine().hierarchy);
      if (closer_) closer_->WithHead([&](cluster::Head& head) { visit(head.engine().hierarchy); });
    };
    const MutexLock lock(mount_mutex_);
    caretaker_.emplace(
        cli::Caretaker::Charge{.state = *context_.plan.state,
                               .server = *server_,
                               .tiers = options_.tiers,
                               .for_each_hierarchy = for_each_hierarchy,
                               .hurry = [this] { Tell(context_.rpc, cluster::kNamesRank, cluster::kHurry); },
                               .enrol = [this, job] { return Share::Join(context_, job, site_.backing); }});
  }

  void StopCaretaker() {
    const MutexLock lock(mount_mutex_);
    caretaker_.reset();
  }

  void Announce() const {
    if (const Result<fs::VolumeStatus> status =
            context_.config().tiers.empty() ? Call(context_.rpc, 0, cluster::kNodeStatus) : Error{})
      cli::Say("tiers of rank 0: {}", cli::DescribeTiers(status->nodes.front().tiers));
    fmt::print(stderr, "{}{}\n", cli::kReadyMark, context_.rpc.size());
  }

  Result<> StartMount() REQUIRES(mount_mutex_) {
    const fs::MountOptions options{.mountpoint = site_.mountpoint,
                                   .source = state_,
                                   .allow_other = context_.config().allow_other,
                                   .allow_root = cli::LetsSlurmIn(),
                                   .read_only = context_.config().read_only,
                                   .sharing = direct_->sharing(),
                                   .meter = &meter_};
    mount_ = TRY(fs::Mount::Start(direct_->file_system(), options,
                                  [this] { Change([this]() REQUIRES(mutex_) { mount_gone_ = true; }); }));
    share_.node->SetKernelPages(&mount_->kernel_pages());
    return {};
  }

  void EndMount() REQUIRES(mount_mutex_) {
    if (!mount_) return;
    share_.node->SetKernelPages(nullptr);
    mount_.reset();
    share_.node->ReleaseAll();
    Change([this]() REQUIRES(mutex_) { mount_gone_ = false; });
  }

  bool AwaitMountGone(Duration patience) {
    MutexLock lock(mutex_);
    return changed_.WaitFor(lock, patience, [this]() REQUIRES(mutex_) { return mount_gone_; });
  }

  void NoteUnaskedUnmount() {
    const MutexLock lock(mount_mutex_);
    if (!AwaitMountGone(0s)) return;
    EndMount();
    Tell(context_.rpc, cluster::kNamesRank, kUnmountedUnasked, context_.rpc.rank());
  }

  Hindrance TakeDown(Duration patience, bool detaches) {
    AboutToBlock();
    const MutexLock lock(mount_mutex_);
    taken_down_ = mount_ != nullptr;
    for (const Instant deadline = Clock::Now() + patience; mount_;) {
      const Result<> down = cli::UnmountEverywhere(state_);
      if (down || AwaitMountGone(50ms)) break;
      if (down.code() == EBUSY && Clock::Now() < deadline) continue;
      taken_down_ = false;
      const std::string where = fmt::format("on rank {} ({})", context_.rpc.rank(), cli::HostName());
      if (down.code() != EBUSY) return {.refusal = fmt::format("{}, {}", where, down.error().Message())};
      const std::vector<MountEntry> mounts = cli::MountsOf(state_);
      const std::string holders = mounts.empty() ? "programs that were in it when it was detached"
                                                 : cli::DescribeHolders(mounts.front());
      if (detaches) LogIfFailed(cli::DetachMountsOf(state_));
      return {.holders = fmt::format("{} {}", holders, where)};
    }
    EndMount();
    return {};
  }

  Result<> MountAgain() {
    AboutToBlock();
    const MutexLock lock(mount_mutex_);
    return std::exchange(taken_down_, false) ? StartMount() : Result<>();
  }

  Result<> Vacate() {
    AboutToBlock();
    if (historian_) historian_->Stop();
    StopCaretaker();
    TRY(share_.Dissolve(context_));
    context_.plan.state->Vacate();
    return {};
  }

  const Context& context_;
  const cli::Site& site_;
  const Path state_;
  fs::VolumeOptions options_;
  Share share_;
  std::optional<fs::DirectFiles> direct_;
  meter::Meter meter_;
  std::optional<insight::Historian> historian_;
  std::optional<Closer> closer_;
  CommandService commands_;
  std::optional<cli::ControlServer> server_;

  Mutex mount_mutex_;  // Before `mutex_`.
  std::unique_ptr<fs::Mount> mount_ PROTECTED_BY(mount_mutex_);
  std::optional<cli::Caretaker> caretaker_ PROTECTED_BY(mount_mutex_);
  bool taken_down_ PROTECTED_BY(mount_mutex_) = false;  // By the unmount that is under way.

  Mutex mutex_;
  Condition changed_;
  bool mount_gone_ PROTECTED_BY(mutex_) = false;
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
