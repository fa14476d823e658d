#pragma once

#include <string_view>

#include "base/result.h"
#include "cli/config/config.h"

// Folders in places such as /tmp and /dev/shm, where anybody may have got to a name first.

namespace tierfs::cli {

// Resolves `path`. Refuses a symbolic link in a folder that all may write to, and anything below such a
// folder that belongs to a user other than this one or root.
Result<Path> ResolveTrusted(const Path& path);

// Makes the folder, for this user alone, unless it is there. Refuses a link, and another user's folder.
Result<> MakePrivateFolder(const Path& path);

// Makes a folder that was in use again, with those on the way to it. Refuses what ResolveTrusted does.
Result<> RestoreFolder(const Path& dir);

// A folder that tierfs names by itself: PLACE/tierfs-UID-LABEL.
Path OwnFolder(const Path& place, std::string_view label);
bool IsOwnFolder(const Path& path);

// Removes `path` if it is such a folder and empty.
void RemoveIfOwnFolder(const Path& path);

}  // namespace tierfs::cli
