#pragma once

#include "cli/commands/commands.h"

// The commands that take --launcher, when it is given.

namespace tierfs::cli {

Result<int> MountOnNodes(const Invocation& invocation);
Result<int> RunOnNodes(const Invocation& invocation);
Result<int> RecoverNodes(const Invocation& invocation);

}  // namespace tierfs::cli
