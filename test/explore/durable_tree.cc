#include "test/explore/durable_tree.h"

namespace tierfs::test {

Result<ino_t> DurableTree::Find(const std::string& path) {
  if (path.empty()) return present.top;
  return Find(TRY(Find(ParentOf(path))), NameOf(path));
}

void DurableTree::Fill(const Tree& tree) {
  std::map<std::string, ino_t> numbers{{"", present.top}};  // By first name.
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
    NoteData(number);
    if (item.mtime.seconds > 0) inode.attr.st_mtim = item.mtime.ToTimespec();
  }
  SyncAll();
}

Tree DurableTree::ToTree() const {
  Tree tree;
  std::map<ino_t, std::string> first_names;
  const auto add = [&](const auto& self, const std::string& path, ino_t number) -> void {
    const Image::Inode& inode = present.inodes.at(number);
    tree[path] = {.mode = inode.attr.st_mode,
                  .links = S_ISDIR(inode.attr.st_mode) ? 0 : inode.attr.st_nlink,
                  .first_name = first_names.try_emplace(number, path).first->second,
                  .mtime = Timestamp::From(inode.attr.st_mtim),
                  .data = inode.data,
                  .xattrs = inode.xattrs};
    for (const auto& [name, child] : inode.entries) self(self, JoinPath(path, name), child);
  };
  add(add, "", present.top);
  return tree;
}

void DurableTree::LosePower(Loss loss) {
  present = After(loss);
  for (auto& [number, inode] : present.inodes) {
    inode.attr.st_nlink = number == present.top ? 1 : 0;
    inode.attr.st_size = std::ssize(inode.data);
  }
  for (const auto& [path, number] : present.Paths()) ++(*this)[number].attr.st_nlink;
  SyncAll();
}

}  // namespace tierfs::test
