#include "base/blocking.h"
#include "fs/fuse/adapter.h"

namespace tierfs::fs::fuse {
namespace {

// Lists nothing yet: many directories are opened only to be a starting point for paths.
Result<> OpenDir(const Request& request, fuse_ino_t /*node*/, fuse_file_info* info) {
  info->fh = request.adapter.directories.Add(std::make_shared<DirHandle>());
  if (fuse_reply_open(request.Finish(), info) != 0) request.adapter.directories.Take(info->fh);
  return {};
}

Result<std::shared_ptr<const DirSnapshot>> SnapshotFor(FileSystem& fs, NodeId node, DirHandle& handle,
                                                       bool rewound) {
  if (const std::lock_guard lock(handle.mutex); handle.snapshot && !rewound) return handle.snapshot;
  auto fresh = std::make_shared<const DirSnapshot>(TRY(fs.List(node)));
  const std::lock_guard lock(handle.mutex);
  // The caller may have tried again, and be halfway through another snapshot.
  if (Interrupted()) return Error{.code = EINTR};
  handle.snapshot = fresh;
  return fresh;
}

// An offset is an index into the snapshot.
Result<> ReadDir(const Request& request, fuse_ino_t node, size_t room, off_t offset, fuse_file_info* info) {
  const auto handle = TRY(request.adapter.directories.Find(info->fh));
  const auto snapshot = TRY(SnapshotFor(request.fs, node, *handle, offset == 0));
  std::string reply(std::min<size_t>(room, 64 * kKiB), '\0');
  size_t used = 0;
  for (auto index = static_cast<size_t>(offset); index < snapshot->size(); ++index) {
    const DirSnapshot::Item item = (*snapshot)[index];
    struct stat attr{};
    attr.st_ino = item.inode;
    attr.st_mode = item.type;
    const size_t size = fuse_add_direntry(request.raw, reply.data() + used, reply.size() - used, item.name,
                                          &attr, static_cast<off_t>(index + 1));
    if (size > reply.size() - used) break;
    used += size;
  }
  fuse_reply_buf(request.Finish(), reply.data(), used);
  return {};
}

Result<> SyncDir(const Request& request, fuse_ino_t node, int /*data_only*/, fuse_file_info* /*info*/) {
  return request.Reply(request.fs.SyncDir(node));
}

Result<> ReleaseDir(const Request& request, fuse_ino_t /*node*/, fuse_file_info* info) {
  request.adapter.directories.Take(info->fh);
  return request.Reply({});
}

}  // namespace

void AddListingOps(fuse_lowlevel_ops& ops) {
  ops.opendir = Serve<OpenDir>;
  ops.readdir = Serve<ReadDir>;
  ops.fsyncdir = Serve<SyncDir>;
  ops.releasedir = Serve<ReleaseDir>;
}

}  // namespace tierfs::fs::fuse
