#pragma once

#include <sys/types.h>

// In a user namespace, the user and group ids that it does not map all read as "nobody". A process must enter
// its namespace before its first call of these.

namespace tierfs {

// Such a group cannot be given to a file, only inherited from a directory.
bool IsUnmappedGroup(gid_t group);

// The kernel refuses every change to a file of a FUSE mount that has an unmapped id, which would shut a user
// out of any project's directory. So it is told this process's ids in their place: for the owner, only if the
// mode lets others than the owner write. Other ids are returned as they are.
uid_t ShownOwner(uid_t owner, mode_t mode);
gid_t ShownGroup(gid_t group);

}  // namespace tierfs
