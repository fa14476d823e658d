#pragma once

#include "cli/report/history/record.h"

namespace tierfs::placement {
struct Engine;
}

// What the records say of a file that the meter knows only by its id. Neither asks the backing directory.

namespace tierfs::insight {

// Sets the path and size. A file that is gone keeps those that it had, and is marked as removed.
void LookUpName(placement::Engine& engine, HotFile& file);

// Sets the tiers, for a file that has been looked up.
void LookUpTiers(placement::Engine& engine, HotFile& file);

}  // namespace tierfs::insight
