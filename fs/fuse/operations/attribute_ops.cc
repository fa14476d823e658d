#include "fs/fuse/operations/adapter.h"
#include "fs/steering/steering_names.h"

namespace tierfs::fs::fuse {
namespace {

Result<> ReplyAttr(const Request& request, const Entry& entry) {
  fuse_reply_attr(request.Finish(), &entry.attr, Seconds(entry.attr_valid));
  return {};
}

Result<> GetAttr(const Request& request, fuse_ino_t inode, fuse_file_info* file) {
  if (file != nullptr) request.adapter.modes.UnsettleSize(inode, request.caller().pid);
  return ReplyAttr(request, TRY(request.fs.GetAttr(inode)));
}

// For "now" the kernel sends a reading of its own clock, which lags behind the one that times all else.
AttrChange ToChange(const struct stat& attr, int fields, Sharing* sharing) {
  AttrChange change;
  if ((fields & FUSE_SET_ATTR_MODE) != 0) change.mode = attr.st_mode & ALLPERMS;
  if ((fields & FUSE_SET_ATTR_UID) != 0) change.uid = attr.st_uid;
  if ((fields & FUSE_SET_ATTR_GID) != 0) change.gid = attr.st_gid;
  if ((fields & FUSE_SET_ATTR_SIZE) != 0) change.size = attr.st_size;
  if ((fields & FUSE_SET_ATTR_ATIME) != 0) change.atime = Timestamp::From(attr.st_atim);
  if ((fields & FUSE_SET_ATTR_MTIME) != 0) change.mtime = Timestamp::From(attr.st_mtim);
  const Timestamp now = sharing != nullptr ? sharing->Now() : Timestamp::Now();
  if ((fields & FUSE_SET_ATTR_ATIME_NOW) != 0) change.atime = now;
  if ((fields & FUSE_SET_ATTR_MTIME_NOW) != 0) change.mtime = now;
  return change;
}

Result<> SetAttr(const Request& request, fuse_ino_t inode, struct stat* attr, int fields,
                 fuse_file_info* /*file*/) {
  const AttrChange change = ToChange(*attr, fields, request.adapter.sharing);
  if (change.size && Request::asks_to_clear_set_id) TRY(request.fs.ClearSetId(inode));
  request.adapter.modes.UnsettleSize(inode, request.caller().pid);
  return ReplyAttr(request, TRY(request.fs.SetAttr(inode, change)));
}

Result<> StatFs(const Request& request, fuse_ino_t /*inode*/) {
  const struct statvfs space = TRY(request.fs.StatFs());
  fuse_reply_statfs(request.Finish(), &space);
  return {};
}

// A `room` of 0 asks for the size alone.
Result<> ReplySized(const Request& request, const std::string& bytes, size_t room) {
  if (room == 0) {
    fuse_reply_xattr(request.Finish(), bytes.size());
  } else if (bytes.size() <= room) {
    fuse_reply_buf(request.Finish(), bytes.data(), bytes.size());
  } else {
    return Error{.code = ERANGE};
  }
  return {};
}

Result<> GetXattr(const Request& request, fuse_ino_t inode, const char* name, size_t room) {
  if (room == 0 && IsSteeringRequest(name))
    return ReplySized(request, std::string(kLongestSteeringAnswerBytes, '\0'), room);
  return ReplySized(request, TRY(request.fs.GetXattr(inode, name)), room);
}

Result<> ListXattrs(const Request& request, fuse_ino_t inode, size_t room) {
  const std::vector<std::string> names = TRY(request.fs.ListXattrs(inode));
  std::string list;
  for (const std::string& name : names) list.append(name).push_back('\0');
  return ReplySized(request, list, room);
}

Result<> SetXattr(const Request& request, fuse_ino_t inode, const char* name, const char* value, size_t size,
                  int flags) {
  TRY(request.fs.SetXattr(inode, name, {value, size}, flags));
  // An ACL set by someone outside the file's group.
  if (Request::asks_to_clear_set_id && std::string_view(name) == "system.posix_acl_access") {
    const mode_t mode = TRY(request.fs.GetAttr(inode)).attr.st_mode;
    if ((mode & S_ISGID) != 0) TRY(request.fs.SetAttr(inode, {.mode = mode & ALLPERMS & ~S_ISGID}));
  }
  return request.Reply({});
}

Result<> RemoveXattr(const Request& request, fuse_ino_t inode, const char* name) {
  return request.Reply(request.fs.RemoveXattr(inode, name));
}

}  // namespace

Result<> ClearSetId(Adapter& adapter, InodeId inode) {
  // With a negative offset the kernel takes no lock that the request could be holding.
  if (TRY(adapter.fs.ClearSetId(inode))) fuse_lowlevel_notify_inval_inode(adapter.session, inode, -1, 0);
  return {};
}

void AddAttributeOps(fuse_lowlevel_ops& ops) {
  ops.getattr = Serve<GetAttr>;
  ops.setattr = Serve<SetAttr>;
  ops.statfs = Serve<StatFs>;
  ops.getxattr = Serve<GetXattr>;
  ops.listxattr = Serve<ListXattrs>;
  ops.setxattr = Serve<SetXattr>;
  ops.removexattr = Serve<RemoveXattr>;
}

}  // namespace tierfs::fs::fuse
