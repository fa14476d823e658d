#pragma once

#include "node/context.h"

namespace tierfs::node {

// All ranks call it together, with state folders that are empty or were kept. It mounts on every node or on
// none, and returns when the job's mounts have ended.
Ending Serve(const Context& context, uint64_t job);

}  // namespace tierfs::node
