#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// What /proc tells about the thread that made a request. Its id is 0 if it is in another PID namespace.
namespace tierfs::fs::fuse {

// One of the thread's own files, such as "status". Empty if it cannot be read.
std::string ReadThreadFile(pid_t thread, std::string_view name);

// From "status": whether a pending signal will kill the thread, or is SIGINT or SIGQUIT.
bool WantsToStop(std::string_view status);

struct FileIdentity {
  dev_t device = 0;
  uint64_t ino = 0;
  friend bool operator==(const FileIdentity&, const FileIdentity&) = default;
};

// Sends no request to any file system, so it is safe on our own mount.
std::optional<FileIdentity> IdentifyQuietly(int directory, const char* path);

}  // namespace tierfs::fs::fuse
