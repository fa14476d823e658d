#include "daemon/findings.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "base/env/random.h"
#include "cli/errors.h"
#include "cli/state/membership.h"
#include "cli/state/tier_folders.h"
#include "cluster/metadata/head.h"
#include "daemon/share.h"
#include "fs/admin/state_folder.h"
#include "fs/admin/storage.h"

namespace tierfs::cli {
namespace {

// What one rank finds at the paths that it was given.
struct Standpoint {
  std::string host;
  uint64_t mount_namespace = 0;
  Path mountpoint;
  Path backing;
  uint64_t backing_inode = 0;
  int64_t backing_birth_seconds = 0;  // Zero if the file system does not tell.
};

void Fields(auto& io, Standpoint& it) {
  io(it.host, it.mount_namespace, it.mountpoint, it.backing, it.backing_inode, it.backing_birth_seconds);
}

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

Result<Standpoint> StandpointAt(const Site& site) {
  struct statx backing{};
  if (statx(AT_FDCWD, site.backing.c_str(), 0, STATX_INO | STATX_BTIME, &backing) != 0)
    return Errno(site.backing.native());
  struct stat mounts{};
  std::ignore = stat("/proc/self/ns/mnt", &mounts);
  return Standpoint{
      .host = HostName(),
      .mount_namespace = mounts.st_ino,
      .mountpoint = site.mountpoint,
      .backing = site.backing,
      .backing_inode = backing.stx_ino,
      .backing_birth_seconds = (backing.stx_mask & STATX_BTIME) != 0 ? backing.stx_btime.tv_sec : 0};
}

// Fails unless the ranks have one backing directory, and each a mountpoint of its own.
Result<> CheckStandpoints(std::span<const Standpoint> by_rank) {
  std::map<std::tuple<std::string, uint64_t, Path>, Rank> takers;
  for (Rank rank = 0; rank < by_rank.size(); ++rank) {
    const Standpoint& first = by_rank.front();
    const Standpoint& own = by_rank[rank];
    const bool born_apart = first.backing_birth_seconds != 0 && own.backing_birth_seconds != 0 &&
                            first.backing_birth_seconds != own.backing_birth_seconds;
    if (own.backing_inode != first.backing_inode || born_apart) {
      return Fail(EXDEV,
                  "{} on rank {} ({}) is not the directory that rank 0 has; give a backing directory "
                  "that all nodes share",
                  own.backing.native(), rank, own.host);
    }
    if (const auto [taker, is_new] =
            takers.try_emplace({own.host, own.mount_namespace, own.mountpoint}, rank);
        !is_new) {
      return Fail(kWrongUsage,
                  "ranks {} and {} would both mount {} on {}; start one rank a node, or put {} in the path",
                  taker->second, rank, own.mountpoint.native(), own.host, kRankMark);
    }
  }
  return {};
}

std::optional<uint64_t> UsefulKeeper(const DaemonPlan& plan, Rank rank, Rank ranks) {
  const Config& config = plan.config;
  const Result<std::optional<Membership>> member = ReadMembership(config.state);
  const Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(cluster::Node::FolderIn(config.state));
  const bool fits = plan.site && member && *member && (*member)->rank == rank && (*member)->ranks == ranks &&
                    stored && stored->backing == plan.site->backing &&
                    (config.tiers.empty() || fs::AreSameTiers(config.tiers, stored->tiers));
  return fits ? std::optional((*member)->job) : std::nullopt;
}

void TellOfAbsentKeepers(const Path& state, Rank ranks) {
  const Result<std::optional<Membership>> member = ReadMembership(state);
  if (!member || !*member || (*member)->ranks <= ranks) return;
  Say("ranks {} and up of an earlier job of {} still hold what they kept; to free it: {}", ranks,
      (*member)->ranks, HowToRecover(state));
}

Result<Found> Look(const DaemonPlan& plan, Rank rank, Rank ranks) {
  const Path& state = plan.config.state;
  Found found{.host = HostName(), .made_state = plan.made_state};
  if (plan.site) found.standpoint = TRY(StandpointAt(*plan.site));
  std::error_code ignored;
  if (exists(state / "records", ignored))
    return Fail(kNotLanded, "{} holds what a mount of one node left; first: {}", state.native(),
                HowToRecover(state));
  if (fs::Volume::IsKept(state)) {
    found.kept = true;
    found.kept_by = UsefulKeeper(plan, rank, ranks);
    return found;
  }
  if (const std::optional<Membership> member = TRY(ReadMembership(state))) {
    if (member->ranks != ranks || member->rank != rank) {
      return Fail(EBUSY,
                  "{} was left by rank {} of {}, and this is rank {} of {}; start as many ranks, on the same "
                  "nodes: {}",
                  state.native(), member->rank, member->ranks, rank, ranks, HowToRecover(state));
    }
    found.job = member->job;
  }
  for (const Path& folder : {cluster::Node::FolderIn(state), cluster::Head::FolderIn(state)}) {
    found.has_folders = found.has_folders || exists(folder, ignored);
    const Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(folder);
    if (stored.code() == ENOENT) continue;
    if (!stored) return UnreadableRecords(state, stored.error());
    found.backing = stored->backing;
  }
  return found;
}

Result<std::string> Conclude(const std::vector<std::string>& offers, const DaemonPlan& plan) {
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
                plan.config.state_of_every_rank.native());
  }
  if (!has_host)
    return Fail(kWrongUsage, "the launcher started no rank on {}; run tierfs on one of the job's nodes",
                needed_host);
  if (findings.any_state) findings.keepers.clear();
  findings.job = job.value_or(RandomNumber());
  return cluster::Pack(findings);
}

// It needs no other rank.
Result<> FreeKept(const Path& state) {
  if (const Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(cluster::Node::FolderIn(state))) {
    TRY(fs::Storage::RemovePools(stored->state));
    RemoveOwnTierFolders(stored->tiers);
  }
  TRY(LeaveJob(state));
  return fs::SetKept(state, false);
}

}  // namespace

Result<Findings> Inspect(Ranks& ranks, const Result<PreparedMount>& prepared) {
  const Result<Found> found = prepared ? Look(prepared->plan, ranks.own(), ranks.size()) : prepared.error();
  const std::string verdict =
      TRY(ranks.assembly().Meet(found ? Result<std::string>(cluster::Pack(*found)) : found.error(),
                                [&](const auto& offers) { return Conclude(offers, prepared->plan); }));
  Findings findings;
  if (!cluster::Unpack(verdict, findings)) return Error{EPROTO, "rank 0's answer"};

  const Path& state = prepared->plan.config.state;
  const bool frees = found->kept && std::ranges::count(findings.keepers, ranks.own()) == 0;
  if (frees && ranks.own() == 0) TellOfAbsentKeepers(state, ranks.size());
  if (findings.any_kept) TRY(ranks.Meet(frees ? FreeKept(state) : Result<>()));
  if (findings.any_state && findings.backing.empty()) TRY(ranks.Meet(LeaveJob(state)));
  return findings;
}

}  // namespace tierfs::cli
