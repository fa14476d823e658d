#include <cstdio>

#include "fs/fuse/operations/adapter.h"

namespace tierfs::fs::fuse {
namespace {

// The kernel does not cache the error ENOENT, but it does an entry without an inode.
Result<> Lookup(const Request& request, fuse_ino_t parent, const char* name) {
  Result<Entry> entry = request.fs.Lookup(parent, name, request.caller().pid);
  const Duration absent_for = entry.code() == ENOENT ? request.fs.AbsentFor(parent, name) : Duration();
  if (absent_for > Duration()) entry = Entry{.name_valid = absent_for};
  TRY(request.ReplyEntry(entry));
  return {};
}

Result<> Forget(const Request& request, fuse_ino_t inode, uint64_t /*lookups*/) {
  request.fs.Forget(inode);
  fuse_reply_none(request.raw);
  return {};
}

Result<> MakeInode(const Request& request, fuse_ino_t parent, const char* name, mode_t mode, dev_t device) {
  return request.ReplyEntry(request.fs.Make(request.caller(), parent, name, mode, device));
}

Result<> MakeDir(const Request& request, fuse_ino_t parent, const char* name, mode_t mode) {
  return request.ReplyEntry(request.fs.Make(request.caller(), parent, name, S_IFDIR | (mode & ALLPERMS)));
}

Result<> Symlink(const Request& request, const char* target, fuse_ino_t parent, const char* name) {
  return request.ReplyEntry(request.fs.Symlink(request.caller(), parent, name, target));
}

Result<> ReadLink(const Request& request, fuse_ino_t inode) {
  const std::string target = TRY(request.fs.ReadLink(inode));
  fuse_reply_readlink(request.Finish(), target.c_str());
  return {};
}

Result<> Link(const Request& request, fuse_ino_t inode, fuse_ino_t parent, const char* name) {
  request.adapter.modes.UnsettleSize(inode, request.caller().pid);
  return request.ReplyEntry(request.fs.Link(inode, parent, name));
}

Result<> Unlink(const Request& request, fuse_ino_t parent, const char* name) {
  return request.Reply(request.fs.Unlink(parent, name));
}

Result<> RemoveDir(const Request& request, fuse_ino_t parent, const char* name) {
  return request.Reply(request.fs.RemoveDir(parent, name));
}

Result<> Rename(const Request& request, fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
                const char* new_name, unsigned flags) {
  if ((flags & ~unsigned{RENAME_NOREPLACE | RENAME_EXCHANGE}) != 0) return Error{.code = EINVAL};
  return request.Reply(request.fs.Rename(parent, name, new_parent, new_name, flags));
}

}  // namespace

void AddNameOps(fuse_lowlevel_ops& ops) {
  ops.lookup = Serve<Lookup>;
  ops.forget = Serve<Forget>;
  ops.mknod = Serve<MakeInode>;
  ops.mkdir = Serve<MakeDir>;
  ops.symlink = Serve<Symlink>;
  ops.readlink = Serve<ReadLink>;
  ops.link = Serve<Link>;
  ops.unlink = Serve<Unlink>;
  ops.rmdir = Serve<RemoveDir>;
  ops.rename = Serve<Rename>;
}

}  // namespace tierfs::fs::fuse
