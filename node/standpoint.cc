#include "node/standpoint.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <map>

#include "cli/errors.h"

namespace tierfs::node {

Result<Standpoint> StandpointAt(const cli::Site& site) {
  struct statx backing{};
  if (statx(AT_FDCWD, site.backing.c_str(), 0, STATX_INO | STATX_BTIME, &backing) != 0)
    return Errno(site.backing.native());
  struct stat mounts{};
  std::ignore = stat("/proc/self/ns/mnt", &mounts);
  return Standpoint{
      .host = cli::HostName(),
      .mount_namespace = mounts.st_ino,
      .mountpoint = site.mountpoint,
      .backing = site.backing,
      .backing_inode = backing.stx_ino,
      .backing_birth_seconds = (backing.stx_mask & STATX_BTIME) != 0 ? backing.stx_btime.tv_sec : 0};
}

Result<> CheckStandpoints(std::span<const Standpoint> by_rank) {
  std::map<std::tuple<std::string, uint64_t, Path>, Rank> takers;
  for (Rank rank = 0; rank < by_rank.size(); ++rank) {
    const Standpoint& first = by_rank.front();
    const Standpoint& own = by_rank[rank];
    const bool born_apart = first.backing_birth_seconds != 0 && own.backing_birth_seconds != 0 &&
                            first.backing_birth_seconds != own.backing_birth_seconds;
    if (own.backing_inode != first.backing_inode || born_apart) {
      return cli::Fail(EXDEV,
                       "{} on rank {} ({}) is not the directory that rank 0 has; give a backing directory "
                       "that all nodes share",
                       own.backing.native(), rank, own.host);
    }
    if (const auto [taker, is_new] =
            takers.try_emplace({own.host, own.mount_namespace, own.mountpoint}, rank);
        !is_new) {
      return cli::Fail(
          cli::kWrongUsage,
          "ranks {} and {} would both mount {} on {}; start one rank a node, or put {} in the path",
          taker->second, rank, own.mountpoint.native(), own.host, cli::kRankMark);
    }
  }
  return {};
}

}  // namespace tierfs::node
