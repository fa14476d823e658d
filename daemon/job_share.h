#pragma once

#include "daemon/findings.h"
#include "daemon/share.h"

namespace tierfs::cli {

// The error of a start whose cause the user has been told already. No file operation gives this errno.
inline constexpr int kAlreadySaid = EALREADY;

// The share of a rank that a launcher started. A recovery carries on with the job that was found. A mount
// starts the next, in state folders that are empty or were kept.
std::unique_ptr<Share> ShareOfJob(DaemonPlan plan, Ranks& ranks, Findings findings);

}  // namespace tierfs::cli
