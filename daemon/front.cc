#include "daemon/front.h"

#include "base/log.h"
#include "cli/job/slurm_steps.h"
#include "cli/mounting/holders.h"
#include "cli/mounting/mounts.h"
#include "cli/mounting/utab.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;

// Bind mounts too. EBUSY if any is in use, or was detached already, since those users are still being served.
Result<> UnmountEverywhere(const Path& state) {
  const std::vector<MountEntry> mounts = MountsOf(state);
  for (const MountEntry& mount : mounts) {
    if (IsOnTop(mount)) TRY(fs::Unmount(mount.point, /*lazy=*/false));
  }
  if (mounts.empty() || !MountsOf(state).empty()) return Error{.code = EBUSY};
  return {};
}

}  // namespace

Front::Front(Share& share, std::string node_name, meter::Meter& meter, std::function<void()> on_gone)
    : share_(share),
      node_name_(std::move(node_name)),
      meter_(meter),
      on_gone_(std::move(on_gone)),
      direct_(share.file_system(), share.sharing(), plan_.site->backing, plan_.inherited_files) {}

Result<> Front::Mount() {
  const MutexLock lock(mutex_);
  return Start();
}

Result<> Front::Start() {
  const fs::MountOptions options{.mountpoint = plan_.site->mountpoint,
                                 .source = plan_.config.state,
                                 .allow_other = plan_.config.allow_other,
                                 .allow_root = LetsSlurmIn(),
                                 .read_only = plan_.config.read_only,
                                 .sharing = direct_.sharing(),
                                 .meter = &meter_};
  gone_ = false;
  mount_ = TRY(fs::Mount::Start(direct_.file_system(), options, [this] {
    (MutexLock(gone_mutex_), gone_ = true);
    went_.NotifyAll();
    on_gone_();
  }));
  share_.Link(mount_.get());
  return {};
}

void Front::Cut() {
  if (!mount_) return;
  share_.Link(nullptr);
  mount_.reset();
  gone_ = true;
  share_.ReleaseAll();
  RemoveFromUtab(plan_.site->mountpoint);
}

void Front::End() {
  const MutexLock lock(mutex_);
  Cut();
}

bool Front::EndIfGone() {
  const MutexLock lock(mutex_);
  if (!mount_ || !gone_) return false;
  Cut();
  return true;
}

bool Front::AwaitGone(Duration patience) {
  MutexLock lock(gone_mutex_);
  return went_.WaitFor(lock, patience, [this] { return gone_.load(); });
}

Hindrance Front::HindranceOf(const Error& refusal) const {
  if (refusal.code != EBUSY)
    return {.refusal = (node_name_.empty() ? "" : "on " + node_name_ + ", ") + refusal.Message()};
  const std::vector<MountEntry> mounts = MountsOf(plan_.config.state);
  const std::string holders =
      mounts.empty() ? "programs that were in it when it was detached" : DescribeHolders(mounts.front());
  return {.holders = node_name_.empty() ? holders : holders + " on " + node_name_};
}

Hindrance Front::TakeDown(Duration patience, bool detaches) {
  const MutexLock lock(mutex_);
  taken_down_ = false;
  if (!mount_) return {};
  for (const Instant deadline = Clock::Now() + patience; !gone_;) {
    const Result<> down = UnmountEverywhere(plan_.config.state);
    if (down || AwaitGone(50ms)) break;
    if (down.code() == EBUSY && Clock::Now() < deadline) continue;
    Hindrance hindrance = HindranceOf(down.error());
    if (detaches && down.code() == EBUSY) LogIfFailed(DetachMountsOf(plan_.config.state));
    return hindrance;
  }
  // A copy in another mount namespace keeps the connection open. Take the kernel's dirty pages, then cut it.
  if (!AwaitGone(500ms)) LogIfFailed(share_.CollectWrites());
  Cut();
  taken_down_ = true;
  return {};
}

Result<> Front::MountAgain() {
  const MutexLock lock(mutex_);
  return std::exchange(taken_down_, false) ? Start() : Result<>();
}

}  // namespace tierfs::cli
