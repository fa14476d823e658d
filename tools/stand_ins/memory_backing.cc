#include "tools/stand_ins/memory_backing.h"

#include <fcntl.h>

#include <algorithm>

namespace tierfs::stand_ins {

Result<Fd> MemoryBacking::Pin(int dir, const std::string& name) {
  return Hold(TRY(tree_.Find(At(dir), name)));
}

Result<Fd> MemoryBacking::OpenDir(int dir, const std::string& name) {
  Fd fd = TRY(Pin(dir, name));
  if (!S_ISDIR(tree_[At(fd.get())].attr.st_mode)) return Error{ENOTDIR};
  return fd;
}

Result<Fd> MemoryBacking::OpenFile(int dir, const std::string& name, int flags, mode_t mode) {
  const bool makes = (flags & O_CREAT) != 0 && ((flags & O_EXCL) != 0 || !tree_.Find(At(dir), name));
  const ino_t number = TRY(makes ? Make(dir, name, S_IFREG | mode) : tree_.Find(At(dir), name));
  if (!S_ISREG(tree_[number].attr.st_mode)) return Error{ESTALE};
  if ((flags & O_TRUNC) != 0) tree_.NoteWritten(number, 0);
  return Hold(number);
}

Result<struct stat> MemoryBacking::Stat(int fd, const std::string& name) {
  return tree_[TRY(tree_.Find(At(fd), name))].attr;
}

Result<std::string> MemoryBacking::ReadLink(int dir, const std::string& name) {
  const MemoryImage::Inode& inode = tree_[TRY(tree_.Find(At(dir), name))];
  if (!S_ISLNK(inode.attr.st_mode)) return Error{EINVAL};
  return inode.data;
}

Result<> MemoryBacking::List(int dir, const std::function<bool(const tiers::BackingEntry&)>& visit) {
  for (const auto& [name, number] : tree_[At(dir)].entries) {
    if (!visit({name, number, tree_.TypeOf(number)})) break;
  }
  return {};
}

Result<struct statvfs> MemoryBacking::Space(int /*dir*/) {
  constexpr uint64_t kBlocks = 1 << 20;
  return (struct statvfs){.f_bsize = kPageBytes,
                          .f_frsize = kPageBytes,
                          .f_blocks = kBlocks,
                          .f_bfree = kBlocks,
                          .f_bavail = kBlocks};
}

Result<tiers::Xattrs> MemoryBacking::ReadXattrs(int fd) {
  return tiers::Xattrs(tree_[At(fd)].xattrs.begin(), tree_[At(fd)].xattrs.end());
}

Result<> MemoryBacking::SetAttrs(int fd, const tiers::AttrUpdate& update) {
  MemoryImage::Inode& inode = tree_[At(fd)];
  for (const auto& [name, value] : update.xattrs) {
    inode.xattrs.erase(name);
    if (value) inode.xattrs.emplace(name, *value);
  }
  if (update.mode && !S_ISLNK(inode.attr.st_mode))
    inode.attr.st_mode = (inode.attr.st_mode & S_IFMT) | (*update.mode & ALLPERMS);
  inode.attr.st_uid = update.uid.value_or(inode.attr.st_uid);
  inode.attr.st_gid = update.gid.value_or(inode.attr.st_gid);
  if (update.atime) inode.attr.st_atim = update.atime->ToTimespec();
  if (update.mtime) inode.attr.st_mtim = update.mtime->ToTimespec();
  tree_.NoteChanged(At(fd));
  return {};
}

Result<> MemoryBacking::CheckFree(ino_t dir, const std::string& name) {
  if (tree_[dir].attr.st_nlink == 0) return Error{ENOENT};
  return tree_.Find(dir, name) ? Error{EEXIST} : Result<>();
}

Result<ino_t> MemoryBacking::Make(int dir, const std::string& name, mode_t mode) {
  constexpr mode_t kUmask = 022;
  TRY(CheckFree(At(dir), name));
  return tree_.Make(At(dir), name, S_ISLNK(mode) ? mode : mode & ~kUmask);
}

Result<> MemoryBacking::MakeDir(int dir, const std::string& name, mode_t mode) {
  return MakeSpecial(dir, name, S_IFDIR | (mode & ALLPERMS), 0);
}

Result<> MemoryBacking::MakeSpecial(int dir, const std::string& name, mode_t mode, dev_t /*device*/) {
  TRY(Make(dir, name, mode));
  return {};
}

Result<> MemoryBacking::MakeSymlink(int dir, const std::string& name, const std::string& target) {
  const ino_t number = TRY(Make(dir, name, S_IFLNK | ACCESSPERMS));
  tree_[number].data = target;
  tree_.NoteWritten(number, target.size());
  return {};
}

Result<> MemoryBacking::Link(int dir, const std::string& name, int to_dir, const std::string& to_name) {
  const ino_t number = TRY(tree_.Find(At(dir), name));
  TRY(CheckFree(At(to_dir), to_name));
  if (S_ISDIR(tree_[number].attr.st_mode)) return Error{EPERM};
  tree_.Link(number, At(to_dir), to_name);
  return {};
}

bool MemoryBacking::IsWithin(ino_t number, ino_t top) {
  return number == top || std::ranges::any_of(tree_[top].entries, [&](const auto& entry) {
           return IsWithin(number, entry.second);
         });
}

Result<> MemoryBacking::Rename(int dir, const std::string& name, int to_dir, const std::string& to_name,
                               bool replace) {
  const ino_t number = TRY(tree_.Find(At(dir), name));
  const Result<ino_t> victim = tree_.Find(At(to_dir), to_name);
  if (!victim || !replace) TRY(CheckFree(At(to_dir), to_name));
  if (IsWithin(At(to_dir), number)) return Error{EINVAL};
  if (victim) {
    if (*victim == number) return {};
    const bool is_dir = S_ISDIR(tree_[number].attr.st_mode);
    if (S_ISDIR(tree_[*victim].attr.st_mode) != is_dir) return Error{is_dir ? ENOTDIR : EISDIR};
    if (!tree_[*victim].entries.empty()) return Error{ENOTEMPTY};
    tree_.Unlink(At(to_dir), to_name);
  }
  tree_.Unlink(At(dir), name);
  tree_.Link(number, At(to_dir), to_name);
  return {};
}

Result<> MemoryBacking::Unlink(int dir, const std::string& name) {
  if (S_ISDIR(tree_[TRY(tree_.Find(At(dir), name))].attr.st_mode)) return Error{EISDIR};
  tree_.Unlink(At(dir), name);
  return {};
}

Result<> MemoryBacking::RemoveDir(int dir, const std::string& name) {
  const MemoryImage::Inode& inode = tree_[TRY(tree_.Find(At(dir), name))];
  if (!S_ISDIR(inode.attr.st_mode)) return Error{ENOTDIR};
  if (!inode.entries.empty()) return Error{ENOTEMPTY};
  tree_.Unlink(At(dir), name);
  return {};
}

Result<> MemoryBacking::Truncate(int file, uint64_t size) {
  tree_.NoteWritten(At(file), size);
  return {};
}

Result<> MemoryBacking::PunchHole(int file, uint64_t /*offset*/, uint64_t /*size*/) {
  tree_.NoteWritten(At(file), SizeOf(file));
  return {};
}

Result<uint64_t> MemoryBacking::Seek(int file, uint64_t offset, int whence) {
  if (offset >= SizeOf(file)) return Error{ENXIO};
  return whence == SEEK_DATA ? offset : SizeOf(file);
}

tiers::IoCompletion MemoryBacking::Transfer(const tiers::IoRequest& request) {
  const uint64_t size = SizeOf(request.fd);
  if (request.kind == tiers::IoRequest::Kind::kRead)
    return {.tag = request.tag, .transferred = std::min(request.size, size - std::min(size, request.offset))};
  tree_.NoteWritten(At(request.fd), std::max(size, request.offset + request.size));
  return {.tag = request.tag, .transferred = request.size};
}

}  // namespace tierfs::stand_ins
