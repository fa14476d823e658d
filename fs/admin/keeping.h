#pragma once

#include "placement/engine.h"

namespace tierfs::fs {

// Leaves drained records and pools as the workflow's next step should find them. No thread may be at work.
Result<> PrepareToKeep(placement::Engine& engine);

}  // namespace tierfs::fs
