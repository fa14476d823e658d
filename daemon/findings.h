#pragma once

#include "daemon/mount_plan.h"
#include "daemon/ranks.h"

namespace tierfs::cli {

// What the ranks find in their state folders, taken together.
struct Findings {
  uint64_t job = 0;        // The one that left them, or else a new one.
  bool any_state = false;  // Of a dead job.
  bool any_kept = false;
  std::vector<Rank> keepers;  // Those whose clean data the new job can take up.
  std::string backing;        // Empty if no rank has records.
  std::vector<Rank> vanished;
};

void Fields(auto& io, Findings& it) {
  io(it.job, it.any_state, it.any_kept, it.keepers, it.backing, it.vanished);
}

// All ranks call it together. Fails unless they have one backing directory, and what dead daemons left is all
// of one job of as many ranks. Frees what was kept and is of no use, and a dead job that has no records.
Result<Findings> Inspect(Ranks& ranks, const Result<PreparedMount>& prepared);

}  // namespace tierfs::cli
