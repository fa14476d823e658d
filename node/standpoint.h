#pragma once

#include <span>

#include "node/context.h"

namespace tierfs::node {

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

Result<Standpoint> StandpointAt(const cli::Site& site);

// Fails unless the ranks have one backing directory, and each a mountpoint of its own.
Result<> CheckStandpoints(std::span<const Standpoint> by_rank);

}  // namespace tierfs::node
