#pragma once

#include <string>

#include "tiers/backing/backing_dir.h"

namespace tierfs::tiers {

// NFS and some FUSE servers rename a file that is removed while open, and remove it a moment after its close.
// If the directory `name` holds only such files, this gives them a few seconds to go, and then removes it.
// ENOTEMPTY otherwise.
Result<> RemoveDirOnceClosed(const BackingDir& parent, const std::string& name);

}  // namespace tierfs::tiers
