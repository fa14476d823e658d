#pragma once

#include <string>
#include <vector>

#include "cli/config/config.h"

// The descriptors that this command was started with. They lead underneath any mount that it makes.

namespace tierfs::cli {

// The regular files below the resolved `folder` that they lead to, relative to it.
std::vector<std::string> InheritedFilesIn(const Path& folder);

// Makes those of directories in `mountpoint` lead into the mount that is there now.
void ReopenInheritedFolders(const Path& mountpoint);

}  // namespace tierfs::cli
