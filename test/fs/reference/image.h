#pragma once

#include <sys/stat.h>

#include <filesystem>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "base/result.h"
#include "base/system/fd.h"
#include "test/fs/reference/driver.h"
#include "tools/stand_ins/memory_tree.h"

namespace tierfs::test {

// A copy in memory of a small directory tree, by inode, as a device holds it.
struct Image : stand_ins::MemoryImage {
  bool operator==(const Image& other) const;  // Apart from the atimes.
  // Every path below the top, parents first.
  [[nodiscard]] std::map<std::string, ino_t> Paths() const;
};

// Takes images. It holds on to every inode that it has seen, so that no number comes to mean another file.
class Camera {
 public:
  // The trees as they all were at one moment, although other threads are changing them.
  std::vector<Image> Capture(const std::vector<std::filesystem::path>& tops);

 private:
  Result<ino_t> Add(const std::string& path, Image& image);

  std::map<std::pair<dev_t, ino_t>, Fd> seen_;
};

// Makes the directory `top` hold the image and nothing else. All that is in it gets new inodes.
Result<> Restore(const Image& image, const std::filesystem::path& top);

// Removes what is in `dir`, whatever the modes.
void EmptyDirectory(const std::filesystem::path& dir);

}  // namespace tierfs::test
