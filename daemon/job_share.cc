#include "daemon/job_share.h"

#include <fcntl.h>

#include "base/log.h"
#include "cli/control/client.h"
#include "cli/errors.h"
#include "cli/state/membership.h"
#include "cluster/metadata/head.h"
#include "daemon/admin.h"
#include "fs/admin/state_folder.h"

namespace tierfs::cli {
namespace {

// An empty file in rank 0's state folder, until the user has accepted the loss of what was there.
constexpr const char* kLossName = "lost";

class JobShare final : public Share {
 public:
  JobShare(DaemonPlan plan, Ranks& ranks, Findings findings)
      : Share(std::move(plan)), ranks_(ranks), findings_(std::move(findings)) {}

  Result<> Open() override {
    const bool is_first = ranks_.own() == 0;
    if (!plan_.site) {
      TRY(ranks_.Meet(ReopenNode()));
      return ranks_.Meet(is_first ? ReopenHead() : Result<>());
    }
    // While rank 0 has the mark of kept data, all others have.
    TRY(ranks_.Meet(is_first ? fs::SetKept(state(), false) : Result<>()));
    TRY(ranks_.Meet(OpenNode()));
    return ranks_.Meet(is_first ? OpenHead() : Result<>());
  }

  void Abandon() override {
    // What a dead job left stays whole for the next try.
    if (!plan_.site) return;
    std::ignore = ranks_.Meet();
    const Result<fs::Drained> drained =
        head_ ? head_->volume().Finish(plan_.config.drain) : fs::Drained{true};
    options_.keep = false;
    if (ranks_.Meet(drained && drained->landed ? Result<>() : Error{EBUSY})) LogIfFailed(Vacate());
  }

  Result<> Enrol() override {
    const uint64_t job = plan_.site ? findings_.job + 1 : findings_.job;
    TRY(WriteMembership(state(), {job, ranks_.own(), ranks_.size(), plan_.config.state_of_every_rank,
                                  plan_.config.launcher}));
    return Share::Enrol();
  }

  Result<> Vacate() override {
    head_.reset();
    if (node_) TRY(node_->Close(options_.keep));
    node_.reset();
    if (options_.keep) return fs::SetKept(state(), true);
    TRY(Share::Vacate());
    return LeaveJob(state());
  }

  fs::Volume* volume() override { return head_ ? &head_->volume() : nullptr; }
  placement::Engine& engine() override { return node_->engine(); }
  fs::FileSystem& file_system() override { return node_->file_system(); }
  fs::Sharing* sharing() override { return &node_->sharing(); }
  void Link(fs::Mount* mount) override { node_->SetKernelPages(mount ? &mount->kernel_pages() : nullptr); }
  Result<> CollectWrites() override { return node_->CollectWrites(); }
  void ReleaseAll() override { node_->ReleaseAll(); }

 private:
  // Those that this machine has, as when it plays several nodes.
  [[nodiscard]] std::vector<Path> OtherMountpoints() const {
    const Path& pattern = plan_.mountpoint_of_every_rank;
    std::vector<Path> others;
    if (ForRank(pattern, 0) == pattern) return others;
    for (Rank rank = 0; rank < ranks_.size(); ++rank) {
      std::error_code error;
      Path other = canonical(ForRank(pattern, rank), error);
      if (!error && other != plan_.site->mountpoint) others.push_back(std::move(other));
    }
    return others;
  }

  Result<> OpenNode() {
    TRY(fs::SetKept(state(), false));
    TRY(SettleOptions(cluster::Node::FolderIn(state())));
    options_.other_mountpoints = OtherMountpoints();
    TRY(Enrol());
    node_ = TRY(cluster::Node::Open(ranks_.rpc(), options_, HostName()));
    return {};
  }

  Result<> OpenHead() {
    head_ = TRY(cluster::Head::Open(ranks_.rpc(), *node_, options_));
    return {};
  }

  Result<> ReopenNode() {
    TRY(SettleOptions(cluster::Node::FolderIn(state()), findings_.backing));
    // Rank 0's mark vouches for its names, so it comes after them.
    if (ranks_.own() != 0) TRY(Enrol());
    node_ = TRY(cluster::Node::Reopen(ranks_.rpc(), options_));
    return {};
  }

  Result<> ReopenHead() {
    const bool has_names = fs::Volume::StoredOptions(cluster::Head::FolderIn(state())).code() != ENOENT;
    const bool is_member = TRY(ReadMembership(state())).has_value();
    const Path loss = state() / kLossName;
    // A member lacks names only in the moments before the mount and after the last landing.
    if (!is_member && !Fd(creat(loss.c_str(), S_IRUSR | S_IWUSR)).valid()) return Errno(loss.native());
    if (is_member && has_names) {
      head_ = TRY(cluster::Head::Reopen(ranks_.rpc(), *node_, options_));
    } else {
      TRY(RebuildHead());
    }
    std::error_code ignored;
    if (plan_.config.drain.discard_lost) remove(loss, ignored);
    return exists(loss, ignored) ? LandButStay() : Result<>();
  }

  Result<> RebuildHead() {
    TRY(RemoveMembership(state()));
    std::error_code ignored;
    remove_all(cluster::Head::FolderIn(state()), ignored);
    fs::VolumeOptions options = options_;
    options.tiers = {{.name = "none"}};
    head_ = TRY(cluster::Head::Rebuild(ranks_.rpc(), *node_, options, findings_.vanished));
    return Enrol();
  }

  // The job cannot end until the loss is accepted.
  Error LandButStay() {
    const DrainReport report = ReportOf(TRY(head_->volume().Drain(plan_.config.drain)));
    if (ReportDrain(report, state()) == kExitNotLanded) return Error{kAlreadySaid};
    return Fail(kNotLanded,
                "what only rank 0 knew is lost; check the backing directory, then: {} --discard-lost",
                HowToRecover(state()));
  }

  Ranks& ranks_;
  const Findings findings_;
  std::unique_ptr<cluster::Node> node_;
  std::unique_ptr<cluster::Head> head_;  // On rank 0.
};

}  // namespace

std::unique_ptr<Share> ShareOfJob(DaemonPlan plan, Ranks& ranks, Findings findings) {
  return std::make_unique<JobShare>(std::move(plan), ranks, std::move(findings));
}

}  // namespace tierfs::cli
