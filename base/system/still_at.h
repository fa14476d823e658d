#pragma once

#include <sys/stat.h>

#include <filesystem>

namespace tierfs {

// Whether `path` still names the open file: nobody has removed, moved or replaced it.
inline bool IsStillAt(int file, const std::filesystem::path& path) {
  struct stat held{};
  struct stat named{};
  return fstat(file, &held) == 0 && lstat(path.c_str(), &named) == 0 && held.st_ino == named.st_ino &&
         held.st_dev == named.st_dev;
}

}  // namespace tierfs
