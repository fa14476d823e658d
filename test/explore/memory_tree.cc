#include "test/explore/memory_tree.h"

#include <unistd.h>

#include "base/bytes.h"

namespace tierfs::test {

MemoryTree::MemoryTree(Duration tick) : tick_(tick) {
  live_.top = NewInode(S_IFDIR | 0755);
  (*this)[live_.top].attr.st_nlink = 1;
  SyncAll();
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
  struct stat& attr = live_.inodes[++last_number_].attr;
  attr.st_dev = kNoRealDevice;
  attr.st_ino = last_number_;
  attr.st_mode = mode;
  attr.st_uid = kUser;
  attr.st_gid = kGroup;
  attr.st_atim = attr.st_mtim = attr.st_ctim = Now();
  return last_number_;
}

Result<ino_t> MemoryTree::Find(ino_t dir, const std::string& name) {
  if (name == ".") return dir;
  const auto entry = (*this)[dir].entries.find(name);
  if (entry == (*this)[dir].entries.end()) return Error{ENOENT};
  return entry->second;
}

Result<ino_t> MemoryTree::Find(const std::string& path) {
  if (path.empty()) return live_.top;
  return Find(TRY(Find(ParentOf(path))), NameOf(path));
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

void MemoryTree::NoteWritten(ino_t number) {
  constexpr uint64_t kSectorBytes = 512;
  Image::Inode& inode = (*this)[number];
  inode.attr.st_mtim = inode.attr.st_ctim = Now();
  inode.attr.st_size = std::ssize(inode.data);
  inode.attr.st_blocks = static_cast<blkcnt_t>(RoundUp(inode.data.size(), kSectorBytes) / kSectorBytes);
}

void MemoryTree::Fill(const Tree& tree) {
  std::map<std::string, ino_t> numbers{{"", live_.top}};  // By first name.
  for (const auto& [path, item] : tree) {
    if (path.empty()) continue;
    const auto [number, is_new] = numbers.try_emplace(item.first_name);
    if (is_new) number->second = NewInode(item.mode);
    Link(number->second, *Find(ParentOf(path)), NameOf(path));
  }
  for (const auto& [path, item] : tree) {
    const ino_t number = *Find(path);
    Image::Inode& inode = (*this)[number];
    inode.data = item.data;
    inode.xattrs = item.xattrs;
    inode.attr.st_mode = item.mode;
    NoteWritten(number);
    if (item.mtime.seconds > 0) inode.attr.st_mtim = item.mtime.ToTimespec();
  }
  SyncAll();
}

Tree MemoryTree::ToTree() const {
  Tree tree;
  std::map<ino_t, std::string> first_names;
  const auto add = [&](const auto& self, const std::string& path, ino_t number) -> void {
    const Image::Inode& inode = live_.inodes.at(number);
    tree[path] = {.mode = inode.attr.st_mode,
                  .links = S_ISDIR(inode.attr.st_mode) ? 0 : inode.attr.st_nlink,
                  .first_name = first_names.try_emplace(number, path).first->second,
                  .mtime = Timestamp::From(inode.attr.st_mtim),
                  .data = inode.data,
                  .xattrs = inode.xattrs};
    for (const auto& [name, child] : inode.entries) self(self, JoinPath(path, name), child);
  };
  add(add, "", live_.top);
  return tree;
}

void MemoryTree::LosePower(Loss loss) {
  live_ = After(loss);
  for (auto& [number, inode] : live_.inodes) {
    inode.attr.st_nlink = number == live_.top ? 1 : 0;
    inode.attr.st_size = std::ssize(inode.data);
  }
  for (const auto& [path, number] : live_.Paths()) ++(*this)[number].attr.st_nlink;
  SyncAll();
}

}  // namespace tierfs::test
