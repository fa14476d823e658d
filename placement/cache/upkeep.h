#pragma once

#include <stop_token>

#include "placement/cache/hierarchy.h"

// Someone may delete the records and pools of a living daemon, which then has the only way to them.

namespace tierfs::placement {

// Whether a daemon that started now would find them all.
bool IsIntact(Hierarchy& hierarchy);

// Makes that so, while they are in use. The state folder and the tiers' folders must exist. After a failure
// or a stop, the next call goes on from there.
Result<> PutBack(Hierarchy& hierarchy, const std::stop_token& stop);

}  // namespace tierfs::placement
