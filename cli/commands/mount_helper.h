#pragma once

#include <span>
#include <string>

#include "cli/mounting/utab.h"

// mount(8) and umount(8) hand a file system of type fuse.tierfs to kMountHelper and kUnmountHelper, which are
// links to tierfs. Both functions take the words after the name, print any error, and return the exit status
// that mount(8) defines.

namespace tierfs::cli {

// BACKING MOUNTPOINT [-sfnv] [-o OPTION,...] [-t TYPE]
int ServeMount(std::span<const std::string> words);

// MOUNTPOINT [-flnrv] [-t TYPE]
int ServeUmount(std::span<const std::string> words);

}  // namespace tierfs::cli
