#pragma once

#include <sys/types.h>

#include <string>

#include "base/result.h"
#include "tiers/backing/backing_system.h"

// The attributes of whatever a descriptor names. O_PATH descriptors will do, so no permission to open the
// file is needed, and a symbolic link is itself the subject.
namespace tierfs::tiers {

// A path that leads to the descriptor's inode and no further.
std::string ProcPathOf(int fd);

// S_IFREG and so on, without a request to the file system's server.
Result<mode_t> TypeOf(int fd);

Result<Xattrs> ReadXattrsOf(int fd);
Result<> SetAttrsOf(int fd, const AttrUpdate& update);

}  // namespace tierfs::tiers
