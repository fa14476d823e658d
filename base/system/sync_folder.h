#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>

#include "base/result.h"
#include "base/system/fd.h"

namespace tierfs {

// Makes a folder's entries durable.
inline Result<> SyncFolder(const std::filesystem::path& folder) {
  const Fd fd(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!fd.valid() || ::fsync(fd.get()) != 0) return Errno("sync " + folder.string());
  return {};
}

}  // namespace tierfs
