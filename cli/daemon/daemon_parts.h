#pragma once

#include "cli/paths.h"

// What the daemon of one node and those of a job of many have in common.

namespace tierfs::cli {

// Call it before there is a second thread.
void PrepareProcess();

// Enters the state folder in the registry. A failure is only logged.
void RegisterOrWarn(const Path& backing, const Path& state);

}  // namespace tierfs::cli
