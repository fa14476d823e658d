#include "test/fs/reference/image.h"

#include <algorithm>
#include <set>
#include <stdexcept>
#include <tuple>

#include "test/fs/reference/syscall_driver.h"

namespace tierfs::test {
namespace {

constexpr int kMostPasses = 10'000;

void AddPaths(const Image& image, ino_t dir, const std::string& path, std::set<ino_t>& visited,
              std::map<std::string, ino_t>& paths) {
  if (!visited.insert(dir).second) return;
  for (const auto& [name, inode] : image.inodes.at(dir).entries) {
    paths[JoinPath(path, name)] = inode;
    AddPaths(image, inode, JoinPath(path, name), visited, paths);
  }
}

Result<> Create(Driver& driver, const std::string& path, const Image::Inode& inode) {
  if (S_ISREG(inode.attr.st_mode)) return driver.Put(path, inode.data);
  if (S_ISLNK(inode.attr.st_mode)) return driver.Symlink(path, inode.data);
  return driver.Make(path, inode.attr.st_mode | S_IRWXU);
}

Result<> SetAttributes(Driver& driver, const std::string& path, const Image::Inode& inode) {
  const XattrMap before = TRY(driver.ReadXattrs(path));
  for (const auto& [name, value] : before) TRY(driver.RemoveXattr(path, name));
  for (const auto& [name, value] : inode.xattrs) TRY(driver.SetXattr(path, name, value));
  if (!S_ISLNK(inode.attr.st_mode)) TRY(driver.Chmod(path, inode.attr.st_mode & ALLPERMS));
  return driver.SetMtime(path, Timestamp::From(inode.attr.st_mtim));
}

}  // namespace

bool Image::operator==(const Image& other) const {
  const auto facts = [](const std::pair<const ino_t, Inode>& item) {
    const auto& [number, inode] = item;
    const struct stat& attr = inode.attr;
    return std::tuple_cat(std::tuple(number, attr.st_mode, attr.st_nlink, Timestamp::From(attr.st_mtim),
                                     Timestamp::From(attr.st_ctim)),
                          std::tie(inode.data, inode.xattrs, inode.entries));
  };
  return top == other.top && std::ranges::equal(inodes, other.inodes, {}, facts, facts);
}

std::map<std::string, ino_t> Image::Paths() const {
  std::map<std::string, ino_t> paths;
  std::set<ino_t> visited;
  AddPaths(*this, top, "", visited, paths);
  return paths;
}

std::vector<Image> Camera::Capture(const std::vector<std::filesystem::path>& tops) {
  // Two passes that agree show a state that held between them.
  std::vector<Image> previous;
  for (int pass = 0; pass < kMostPasses; ++pass) {
    std::vector<Image> images(tops.size());
    bool complete = true;
    for (size_t i = 0; i < tops.size() && complete; ++i) {
      const Result<ino_t> top = Add(tops[i], images[i]);
      complete = top.ok();
      if (complete) images[i].top = *top;
    }
    if (complete && images == previous) return images;
    previous = std::move(images);
  }
  throw std::runtime_error("the trees are unreadable, or never hold still");
}

Result<ino_t> Camera::Add(const std::string& path, Image& image) {
  Fd fd(open(path.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  Image::Inode inode;
  if (!fd.valid() || fstat(fd.get(), &inode.attr) != 0) return Errno(path);
  SyscallDriver files("/");
  inode.xattrs = TRY(files.ReadXattrs(path));
  if (S_ISREG(inode.attr.st_mode)) inode.data = TRY(files.Get(path));
  if (S_ISLNK(inode.attr.st_mode)) inode.data = TRY(files.ReadLink(path));
  if (S_ISDIR(inode.attr.st_mode)) {
    const std::vector<std::string> names = TRY(files.List(path));
    for (const std::string& name : names) inode.entries[name] = TRY(Add(JoinPath(path, name), image));
  }
  const ino_t number = inode.attr.st_ino;
  seen_.try_emplace({inode.attr.st_dev, number}, std::move(fd));
  image.inodes[number] = std::move(inode);
  return number;
}

Result<> Restore(const Image& image, const std::filesystem::path& top) {
  EmptyDirectory(top);
  SyscallDriver driver(top);
  const std::map<std::string, ino_t> paths = image.Paths();
  std::map<ino_t, std::string> first_names;
  for (const auto& [path, number] : paths) {
    const auto [first, is_first] = first_names.try_emplace(number, path);
    TRY(is_first ? Create(driver, path, image.inodes.at(number)) : driver.Link(first->second, path));
  }
  for (const auto& [path, number] : paths) TRY(SetAttributes(driver, path, image.inodes.at(number)));
  return SetAttributes(driver, "", image.inodes.at(image.top));
}

void EmptyDirectory(const std::filesystem::path& dir) {
  std::error_code ignored;
  std::filesystem::permissions(dir, std::filesystem::perms::owner_all, std::filesystem::perm_options::add,
                               ignored);
  for (const auto& entry : std::filesystem::directory_iterator(dir, ignored)) {
    if (!entry.is_symlink(ignored) && entry.is_directory(ignored)) EmptyDirectory(entry.path());
    std::filesystem::remove(entry.path(), ignored);
  }
}

}  // namespace tierfs::test
