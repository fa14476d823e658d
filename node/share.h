#pragma once

#include <memory>

#include "cluster/metadata/head.h"
#include "cluster/node.h"
#include "node/context.h"

namespace tierfs::node {

// What this rank has of a job, in its state folder and tiers.
struct Share {
  // Marks the state folder as this job's, and lets later mounts find it.
  static Result<> Join(const Context& context, uint64_t job, const Path& backing);
  // Once all has landed, or nothing was ever written: removes all that `node` had, and the mark. With
  // `keeps`, it leaves its clean data for the next job instead.
  Result<> Dissolve(const Path& state, bool keeps = false);
  // Frees what an earlier job has kept, without the other ranks.
  static Result<> FreeKept(const Path& state);

  std::vector<fs::TierOptions> tiers;
  std::unique_ptr<cluster::Node> node;
  std::unique_ptr<cluster::Head> head;  // On rank 0.
};

}  // namespace tierfs::node
