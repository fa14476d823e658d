#include "node/recovery.h"

#include <fcntl.h>

#include "base/env/random.h"
#include "base/log.h"
#include "base/text.h"
#include "cli/control/drain_client.h"
#include "cli/daemon/shared_volume.h"
#include "cli/errors.h"
#include "cli/state/membership.h"
#include "cli/state/tier_folders.h"
#include "fs/admin/state_folder.h"
#include "node/share.h"
#include "node/standpoint.h"

namespace tierfs::node {
namespace {

using cli::Fail;
using cluster::Head;
using cluster::Node;

// An empty file in rank 0's state folder, until the user has accepted the loss of what was there.
constexpr const char* kLossName = "lost";

struct Found {
  std::string host;
  std::optional<uint64_t> job;
  bool made_state = false;
  bool has_folders = false;
  std::string backing;
  bool kept = false;
  std::optional<uint64_t> kept_by;       // That job, if this mount can use what it kept here.
  std::optional<Standpoint> standpoint;  // Only for a mount.
};
void Fields(auto& io, Found& found) {
  io(found.host, found.job, found.made_state, found.has_folders, found.backing, found.kept, found.kept_by,
     found.standpoint);
}

std::optional<uint64_t> UsefulKeeper(const Plan& plan, Rank rank, Rank ranks) {
  const cli::Config& config = plan.daemon.config;
  const Result<std::optional<cli::Membership>> member = cli::ReadMembership(config.state);
  const Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(Node::FolderIn(config.state));
  const bool fits = plan.daemon.site && member && *member && (*member)->rank == rank &&
                    (*member)->ranks == ranks && stored && stored->backing == plan.daemon.site->backing &&
                    (config.tiers.empty() || fs::AreSameTiers(config.tiers, stored->tiers));
  return fits ? std::optional((*member)->job) : std::nullopt;
}

void TellOfAbsentKeepers(const Path& state, Rank ranks) {
  const Result<std::optional<cli::Membership>> member = cli::ReadMembership(state);
  if (!member || !*member || (*member)->ranks <= ranks) return;
  cli::Say("ranks {} and up of an earlier job of {} still hold what they kept; to free it: {}", ranks,
           (*member)->ranks, cli::HowToRecover(state));
}

Result<Found> Look(const Plan& plan, Rank rank, Rank ranks) {
  const Path& state = plan.daemon.config.state;
  Found found{.host = cli::HostName(), .made_state = plan.made_state};
  if (plan.daemon.site) found.standpoint = TRY(StandpointAt(*plan.daemon.site));
  std::error_code ignored;
  if (exists(state / "records", ignored))
    return Fail(cli::kNotLanded, "{} holds what a mount of one node left; first: {}", state.native(),
                cli::HowToRecover(state));
  if (fs::Volume::IsKept(state)) {
    found.kept = true;
    found.kept_by = UsefulKeeper(plan, rank, ranks);
    return found;
  }
  if (const std::optional<cli::Membership> member = TRY(cli::ReadMembership(state))) {
    if (member->ranks != ranks || member->rank != rank) {
      return Fail(EBUSY,
                  "{} was left by rank {} of {}, and this is rank {} of {}; start as many ranks, on the same "
                  "nodes: {}",
                  state.native(), member->rank, member->ranks, rank, ranks, cli::HowToRecover(state));
    }
    found.job = member->job;
  }
  for (const Path& folder : {Node::FolderIn(state), Head::FolderIn(state)}) {
    found.has_folders = found.has_folders || exists(folder, ignored);
    const Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(folder);
    if (stored.code() == ENOENT) continue;
    if (!stored) return cli::UnreadableRecords(state, stored.error());
    found.backing = stored->backing;
  }
  return found;
}

Result<std::string> Conclude(const std::vector<std::string>& offers, const Plan& plan) {
  const std::string& needed_host = plan.needed_host;
  std::vector<Standpoint> standpoints;
  bool made_all = true;
  Findings findings;
  std::optional<uint64_t> job;
  std::optional<uint64_t> keeper;  // Copies and parts are of use only with the names that rank 0 has kept.
  bool has_host = needed_host.empty();
  for (Rank rank = 0; rank < offers.size(); ++rank) {
    Found found;
    if (!cluster::Unpack(offers[rank], found))
      return Fail(EPROTO, "the nodes run different builds of tierfs");
    if (job && found.job && job != found.job)
      return Fail(EBUSY,
                  "the state folder of rank {} ({}) is of another job than those before it; recover each job "
                  "with its own nodes",
                  rank, found.host);
    if (found.job) job = found.job;
    if (!found.job || found.backing.empty()) findings.vanished.push_back(rank);
    if (!found.backing.empty()) findings.backing = found.backing;
    findings.any_state = findings.any_state || found.job || found.has_folders;
    if (rank == 0) keeper = found.kept_by;
    if (keeper && found.kept_by == keeper) findings.keepers.push_back(rank);
    findings.any_kept = findings.any_kept || found.kept;
    has_host = has_host || found.host == needed_host;
    made_all = made_all && found.made_state;
    if (found.standpoint) standpoints.push_back(*found.standpoint);
  }
  TRY(CheckStandpoints(standpoints));
  if (made_all) {
    return Fail(ENOENT,
                "no node has the state folder {}; check the path and the nodes (a default one is removed "
                "once all has landed)",
                plan.daemon.config.state_of_every_rank.native());
  }
  if (!has_host)
    return Fail(cli::kWrongUsage, "the launcher started no rank on {}; run tierfs on one of the job's nodes",
                needed_host);
  if (findings.any_state) findings.keepers.clear();
  findings.job = job.value_or(RandomNumber());
  return cluster::Pack(findings);
}

class Recovery {
 public:
  Recovery(const Context& context, const Findings& findings)
      : context_(context), findings_(findings), state_(context.config().state) {
    options_ = {.backing = findings.backing,
                .state = state_,
                .io_engine = context.config().io_engine,
                .placement = context.config().placement};
    // These belong to the mount that is about to start, which may have other tiers.
    options_.placement.mode = placement::Mode::kAsync;
    options_.placement.rules.clear();
  }

  Result<> Run() {
    if (!findings_.backing.empty()) {
      TRY(context_.assembly.Meet(OpenNode()));
      TRY(context_.assembly.Meet(context_.is_first() ? Land() : Result<>()));
    }
    return context_.assembly.Meet(share_.Dissolve(state_));
  }

  // Of the drain that rank 0 has reported.
  [[nodiscard]] int status() const { return status_; }

 private:
  Result<> OpenNode() {
    if (const Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(Node::FolderIn(state_))) {
      options_.backing = stored->backing;
      share_.tiers = stored->tiers;
    }
    TRY(cli::CheckBackingAnswers(options_.backing, context_.config()));
    TRY(cli::RestoreTierFolders(share_.tiers));
    // Rank 0's mark vouches for its names, so it comes after them.
    if (!context_.is_first()) TRY(Share::Join(context_, findings_.job, options_.backing));
    share_.node = TRY(Node::Reopen(context_.rpc, options_));
    return {};
  }

  Result<> OpenHead() {
    const Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(Head::FolderIn(state_));
    const bool is_member = TRY(cli::ReadMembership(state_)).has_value();
    if (is_member && stored.code() != ENOENT) {
      share_.head = TRY(Head::Reopen(context_.rpc, *share_.node, options_));
      return {};
    }
    // A member lacks names only in the moments before the mount and after the last landing.
    if (!is_member && !Fd(creat((state_ / kLossName).c_str(), S_IRUSR | S_IWUSR)).valid())
      return Errno((state_ / kLossName).native());
    TRY(cli::RemoveMembership(state_));
    std::error_code ignored;
    remove_all(Head::FolderIn(state_), ignored);
    options_.tiers = {{.name = "none"}};
    share_.head = TRY(Head::Rebuild(context_.rpc, *share_.node, options_, findings_.vanished));
    return Share::Join(context_, findings_.job, options_.backing);
  }

  Result<> Land() {
    if (context_.plan.daemon.site)
      cli::Say("first landing what a dead job left in {}", context_.config().state_of_every_rank.native());
    TRY(OpenHead());
    const fs::FlushRequest& request = context_.config().drain;
    std::error_code ignored;
    if (request.discard_lost) remove(state_ / kLossName, ignored);
    const bool has_loss = exists(state_ / kLossName, ignored);
    fs::Volume& volume = share_.head->volume();
    const fs::Drained drained = TRY(has_loss ? volume.Drain(request) : volume.Finish(request));
    status_ = cli::ReportDrain(cli::ReportOf(drained), state_, cli::HowToRecover(state_));
    if (has_loss && drained.landed) {
      return Fail(cli::kNotLanded,
                  "what only rank 0 knew is lost; check the backing directory, then: {} --discard-lost",
                  cli::HowToRecover(state_));
    }
    return drained.landed ? Result<>() : Fail(cli::kNotLanded, "some data has not landed");
  }

  const Context& context_;
  const Findings& findings_;
  const Path state_;
  fs::VolumeOptions options_;
  Share share_;
  int status_ = cli::kExitDone;
};

}  // namespace

Result<Findings> Inspect(cluster::Assembly& assembly, const Result<Plan>& plan, Rank rank, Rank ranks) {
  const Result<Found> found = plan ? Look(*plan, rank, ranks) : plan.error();
  const std::string verdict =
      TRY(assembly.Meet(found ? Result<std::string>(cluster::Pack(*found)) : found.error(),
                        [&](const auto& offers) { return Conclude(offers, *plan); }));
  Findings findings;
  if (!cluster::Unpack(verdict, findings)) return Error{EPROTO, "rank 0's answer"};
  if (!findings.any_kept) return findings;
  const bool frees = found->kept && std::ranges::count(findings.keepers, rank) == 0;
  if (frees && rank == 0) TellOfAbsentKeepers(plan->daemon.config.state, ranks);
  TRY(assembly.Meet(frees ? Share::FreeKept(plan->daemon.config.state) : Result<>()));
  return findings;
}

Ending Recover(const Context& context, const Findings& findings) {
  // It is never destroyed after a failure, since that would wait for the backing directory.
  static std::unique_ptr<Recovery> recovery;
  recovery = std::make_unique<Recovery>(context, findings);
  const Result<> recovered = recovery->Run();
  if (recovered) return {.status = std::exchange(recovery, nullptr)->status()};
  if (context.is_first() && recovery->status() != cli::kExitNotLanded)
    cli::SayLine(recovered.error().Message());
  if (context.is_first() && context.plan.daemon.site)
    cli::Say("not mounting, since the backing directory would be out of date");
  return {.status = cli::kExitNotLanded, .abrupt = true};
}

}  // namespace tierfs::node
