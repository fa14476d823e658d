#pragma once

#include "base/result.h"
#include "cli/config/config.h"

namespace tierfs::cli {

// `tierfs recover --all`: lands what each of this user's dead daemons left on this node, and goes on past
// those that fail. Leaves kept folders alone. Returns the exit status.
Result<int> RecoverAll(const Config& config);

}  // namespace tierfs::cli
