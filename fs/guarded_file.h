#pragma once

#include <string>

namespace tierfs::fs {

// Where a file is. The two differ until a rename has landed.
struct GuardedFile {
  std::string path;   // Below the mount. Empty for a file that has no name, or does not land.
  std::string place;  // Below the backing directory. Empty if it is not there.
};

}  // namespace tierfs::fs
