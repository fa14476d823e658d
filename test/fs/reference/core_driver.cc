#include "test/fs/reference/core_driver.h"

#include <unistd.h>

#include <algorithm>

namespace tierfs::test {
namespace {

fs::Caller Me() { return {.uid = geteuid(), .gid = getegid(), .umask = 0, .pid = getpid()}; }

}  // namespace

Result<fs::InodeId> CoreDriver::InodeAt(const std::string& path) {
  if (path.empty()) return fs::kRootInode;
  return TRY(fs_.Lookup(TRY(InodeAt(ParentOf(path))), NameOf(path))).inode;
}

void CoreDriver::ForgetIfUnused(fs::InodeId inode) {
  const auto uses = [inode](const auto& open) { return open.second.entry.inode == inode; };
  if (sharing_ == Sharing::kAlone && std::ranges::none_of(open_, uses)) fs_.Forget(inode);
}

Result<> CoreDriver::Change(const std::string& path, const fs::AttrChange& change) {
  TRY(fs_.SetAttr(TRY(InodeAt(path)), change));
  return {};
}

Result<struct stat> CoreDriver::Stat(const std::string& path) {
  Result<fs::Entry> entry = fs_.GetAttr(TRY(InodeAt(path)));
  if (entry.code() == ESTALE)
    entry = fs_.GetAttr(TRY(InodeAt(path)));  // The kernel looks the name up once more.
  return TRY(entry).attr;
}

Result<std::vector<std::string>> CoreDriver::List(const std::string& path) {
  const std::vector<fs::DirEntry> entries = TRY(fs_.List(TRY(InodeAt(path))));
  if (entries.size() < 2 || entries[0].name != "." || entries[1].name != "..") {
    return Explained(EPROTO, "a listing does not start with . and ..");
  }
  std::vector<std::string> names;
  for (size_t i = 2; i < entries.size(); ++i) names.push_back(entries[i].name);
  return names;
}

Result<std::string> CoreDriver::ReadLink(const std::string& path) { return fs_.ReadLink(TRY(InodeAt(path))); }

Result<XattrMap> CoreDriver::ReadXattrs(const std::string& path) {
  const fs::InodeId inode = TRY(InodeAt(path));
  const std::vector<std::string> names = TRY(fs_.ListXattrs(inode));
  XattrMap xattrs;
  for (const std::string& name : names) {
    if (name.starts_with("user.")) xattrs[name] = TRY(fs_.GetXattr(inode, name));
  }
  return xattrs;
}

Result<Handle> CoreDriver::Open(const std::string& path, int flags, mode_t mode) {
  const auto attempt = [&]() -> Result<fs::Opened> {
    const Result<fs::InodeId> inode = InodeAt(path);
    if ((flags & O_CREAT) != 0 && ((flags & O_EXCL) != 0 || inode.code() == ENOENT)) {
      return fs_.Create(Me(), TRY(InodeAt(ParentOf(path))), NameOf(path), S_IFREG | mode, flags);
    }
    return fs_.Open(Me(), TRY(inode), flags & ~O_CREAT);
  };
  Result<fs::Opened> opened = attempt();
  if (opened.code() == ESTALE) opened = attempt();  // The kernel looks the name up once more.
  open_[next_handle_] = TRY(opened);
  return next_handle_++;
}

Result<> CoreDriver::Close(Handle file) {
  const fs::Opened opened = open_.extract(file).mapped();
  Result<> flushed = fs_.Flush(*opened.file);
  fs_.Release(opened.file);
  ForgetIfUnused(opened.entry.inode);
  return flushed;
}

Result<std::string> CoreDriver::Read(Handle file, uint64_t offset, size_t size) {
  std::string bytes;
  TRY(fs_.Read(FileOf(file), offset, size, [&](std::span<const iovec> pieces) {
    for (const iovec& piece : pieces) bytes.append(static_cast<const char*>(piece.iov_base), piece.iov_len);
  }));
  return bytes;
}

Result<> CoreDriver::Write(Handle file, uint64_t offset, std::string_view data) {
  while (!data.empty()) {
    const size_t written = TRY(fs_.Write(FileOf(file), offset, data.substr(0, kMiB)));
    offset += written;
    data.remove_prefix(written);
  }
  return {};
}

Result<> CoreDriver::Resize(Handle file, uint64_t size) {
  TRY(fs_.SetAttr(open_.at(file).entry.inode, {.size = size}));
  return {};
}

Result<> CoreDriver::Allocate(Handle file, int mode, uint64_t offset, uint64_t size) {
  return fs_.Allocate(FileOf(file), mode, offset, size);
}

Result<> CoreDriver::Fsync(Handle file) { return fs_.Fsync(FileOf(file)); }

Result<> CoreDriver::Make(const std::string& path, mode_t mode) {
  TRY(fs_.Make(Me(), TRY(InodeAt(ParentOf(path))), NameOf(path), mode));
  return {};
}

Result<> CoreDriver::Symlink(const std::string& path, const std::string& target) {
  TRY(fs_.Symlink(Me(), TRY(InodeAt(ParentOf(path))), NameOf(path), target));
  return {};
}

Result<> CoreDriver::Link(const std::string& from, const std::string& to) {
  const fs::InodeId inode = TRY(InodeAt(from));
  TRY(fs_.Link(inode, TRY(InodeAt(ParentOf(to))), NameOf(to)));
  return {};
}

Result<> CoreDriver::Unlink(const std::string& path) {
  const fs::InodeId inode = TRY(InodeAt(path));
  TRY(fs_.Unlink(TRY(InodeAt(ParentOf(path))), NameOf(path)));
  ForgetIfUnused(inode);
  return {};
}

Result<> CoreDriver::RemoveDir(const std::string& path) {
  const fs::InodeId inode = TRY(InodeAt(path));
  TRY(fs_.RemoveDir(TRY(InodeAt(ParentOf(path))), NameOf(path)));
  ForgetIfUnused(inode);
  return {};
}

Result<> CoreDriver::Rename(const std::string& from, const std::string& to, unsigned flags) {
  const fs::InodeId from_dir = TRY(InodeAt(ParentOf(from)));
  const fs::InodeId to_dir = TRY(InodeAt(ParentOf(to)));
  const Result<fs::InodeId> replaced = InodeAt(to);
  TRY(fs_.Rename(from_dir, NameOf(from), to_dir, NameOf(to), flags));
  if (replaced.ok()) ForgetIfUnused(*replaced);
  return {};
}

Result<> CoreDriver::Truncate(const std::string& path, uint64_t size) { return Change(path, {.size = size}); }

Result<> CoreDriver::Chmod(const std::string& path, mode_t mode) { return Change(path, {.mode = mode}); }

Result<> CoreDriver::SetMtime(const std::string& path, Timestamp time) {
  return Change(path, {.mtime = time});
}

Result<> CoreDriver::SetXattr(const std::string& path, const std::string& name, const std::string& value) {
  return fs_.SetXattr(TRY(InodeAt(path)), name, value);
}

Result<> CoreDriver::RemoveXattr(const std::string& path, const std::string& name) {
  return fs_.RemoveXattr(TRY(InodeAt(path)), name);
}

}  // namespace tierfs::test
