#pragma once

#include <sys/stat.h>

#include <map>
#include <string>
#include <vector>

#include "base/env/clock.h"
#include "base/result.h"

namespace tierfs::stand_ins {

// A directory tree by inode, as a device holds it.
struct MemoryImage {
  struct Inode {
    struct stat attr{};
    std::string data;  // A link's target, or a file's bytes where those are kept.
    std::map<std::string, std::string> xattrs;
    std::map<std::string, ino_t> entries;
  };

  ino_t top = 0;
  std::map<ino_t, Inode> inodes;  // Not all of them need have a name.
};

// Changes an image as a file system would, but checks nothing. Inode numbers are never reused.
class MemoryTree {
 public:
  // `image` is empty, and outlives it. File times are multiples of `tick`, as a kernel's are.
  MemoryTree(MemoryImage& image, Duration tick);

  MemoryImage::Inode& operator[](ino_t number) { return image_.inodes.at(number); }
  [[nodiscard]] ino_t top() const { return image_.top; }
  [[nodiscard]] ino_t last_number() const { return types_.size() - 1; }
  [[nodiscard]] mode_t TypeOf(ino_t number) const { return types_[number]; }
  // The name "." is `dir` itself.
  Result<ino_t> Find(ino_t dir, const std::string& name);

  ino_t Make(ino_t dir, const std::string& name, mode_t mode);
  void Link(ino_t number, ino_t dir, const std::string& name);
  void Unlink(ino_t dir, const std::string& name);
  // After a change of its data or entries, with its size by then; or of its attributes alone.
  void NoteWritten(ino_t number, uint64_t size = 0);
  void NoteChanged(ino_t number) { (*this)[number].attr.st_ctim = Now(); }

 protected:
  ino_t NewInode(mode_t mode);

 private:
  [[nodiscard]] timespec Now() const;

  MemoryImage& image_;
  const Duration tick_;
  std::vector<mode_t> types_ = {0, 0};  // By number, so that a listing looks no inode up.
};

}  // namespace tierfs::stand_ins
