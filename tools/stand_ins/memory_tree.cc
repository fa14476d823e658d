#include "tools/stand_ins/memory_tree.h"

#include <unistd.h>

#include "base/bytes.h"

namespace tierfs::stand_ins {

MemoryTree::MemoryTree(MemoryImage& image, Duration tick) : image_(image), tick_(tick) {
  image_.top = NewInode(S_IFDIR | 0755);
  (*this)[image_.top].attr.st_nlink = 1;
}

timespec MemoryTree::Now() const {
  timespec now = Timestamp::Now().ToTimespec();
  now.tv_nsec -= now.tv_nsec % tick_.count();
  return now;
}

ino_t MemoryTree::NewInode(mode_t mode) {
  static const uid_t kUser = geteuid();
  static const gid_t kGroup = getegid();
  constexpr dev_t kNoRealDevice = 0xFFFF;
  types_.push_back(mode & S_IFMT);
  struct stat& attr = image_.inodes[last_number()].attr;
  attr.st_dev = kNoRealDevice;
  attr.st_ino = last_number();
  attr.st_mode = mode;
  attr.st_uid = kUser;
  attr.st_gid = kGroup;
  attr.st_atim = attr.st_mtim = attr.st_ctim = Now();
  return last_number();
}

Result<ino_t> MemoryTree::Find(ino_t dir, const std::string& name) {
  if (name == ".") return dir;
  const auto& entries = (*this)[dir].entries;
  const auto entry = entries.find(name);
  if (entry == entries.end()) return Error{ENOENT};
  return entry->second;
}

ino_t MemoryTree::Make(ino_t dir, const std::string& name, mode_t mode) {
  const ino_t number = NewInode(mode);
  Link(number, dir, name);
  return number;
}

void MemoryTree::Link(ino_t number, ino_t dir, const std::string& name) {
  (*this)[dir].entries[name] = number;
  ++(*this)[number].attr.st_nlink;
  NoteChanged(number);
  NoteWritten(dir);
}

void MemoryTree::Unlink(ino_t dir, const std::string& name) {
  const ino_t number = (*this)[dir].entries.extract(name).mapped();
  --(*this)[number].attr.st_nlink;
  NoteChanged(number);
  NoteWritten(dir);
}

void MemoryTree::NoteWritten(ino_t number, uint64_t size) {
  constexpr uint64_t kSectorBytes = 512;
  struct stat& attr = (*this)[number].attr;
  attr.st_mtim = attr.st_ctim = Now();
  attr.st_size = static_cast<off_t>(size);
  attr.st_blocks = static_cast<blkcnt_t>(RoundUp(size, kSectorBytes) / kSectorBytes);
}

}  // namespace tierfs::stand_ins
