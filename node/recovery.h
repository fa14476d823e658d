#pragma once

#include "node/context.h"

namespace tierfs::node {

// What the ranks find in their state folders, taken together.
struct Findings {
  uint64_t job = 0;  // The one that left them, or else a new one.
  bool any_state = false;
  std::string backing;  // Empty if no rank has records.
  std::vector<Rank> vanished;
};

// All ranks call these together. Fails unless what they find is all of one job of as many ranks, or nothing.
Result<Findings> Inspect(cluster::Assembly& assembly, const Result<Plan>& plan, Rank rank, Rank ranks);
// Lands and removes it. Rank 0 says what the user must know.
Ending Recover(const Context& context, const Findings& findings);

}  // namespace tierfs::node
