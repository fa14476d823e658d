#pragma once

#include <sys/types.h>

// The owner and group that the kernel is told of a file.
//
// In a user namespace, the ids that it does not map all read as "nobody", and the kernel refuses every change
// to a file of a FUSE mount that has such an id. That would shut a user out of any project's directory. So
// there these stand in for them. Everywhere else they return what they are given.

namespace tierfs::fs {

// This process's user, if the mode lets others than the owner write.
uid_t ShownOwner(uid_t owner, mode_t mode);

// This process's group.
gid_t ShownGroup(gid_t group);

}  // namespace tierfs::fs
