#include "base/env/blocking.h"
#include "fs/fuse/operations/adapter.h"

namespace tierfs::fs::fuse {
namespace {

// An offset is the serial of a snapshot, and below that an index into it.
constexpr unsigned kIndexBits = 32;

// Lists nothing yet: many directories are opened only to be a starting point for paths.
Result<> OpenDir(const Request& request, fuse_ino_t inode, fuse_file_info* info) {
  const KeptListing kept = request.fs.OpenDir(inode);
  const auto handle = std::make_shared<DirHandle>();
  info->cache_readdir = handle->kept = kept != KeptListing::kNone;
  if (kept == KeptListing::kStillRight) {
    const MutexLock lock(handle->mutex);
    handle->listing = request.adapter.snapshots.Find(inode);
    info->keep_cache = handle->listing.snapshot != nullptr;
  }
  info->fh = request.adapter.directories.Add(handle);
  if (fuse_reply_open(request.Finish(), info) != 0) request.adapter.directories.Take(info->fh);
  return {};
}

Result<KeptSnapshots::Numbered> SnapshotFor(const Request& request, InodeId inode, DirHandle& handle,
                                            uint64_t offset) {
  KeptSnapshots& kept = request.adapter.snapshots;
  if (const MutexLock lock(handle.mutex); offset != 0) {
    // The kernel may have served the beginning from a snapshot that another handle took.
    if (const uint64_t serial = offset >> kIndexBits; handle.kept && serial != handle.listing.serial) {
      if (KeptSnapshots::Numbered other = kept.Find(inode); other.serial == serial)
        handle.listing = std::move(other);
    }
    if (handle.listing.snapshot) return handle.listing;
  }
  auto fresh = std::make_shared<const DirSnapshot>(TRY(request.fs.List(inode)));
  const MutexLock lock(handle.mutex);
  // The caller may have tried again, and be halfway through another snapshot.
  if (Interrupted()) return Error{.code = EINTR};
  return handle.listing = handle.kept ? kept.Keep(inode, fresh) : KeptSnapshots::Numbered{fresh};
}

Result<> ReadDir(const Request& request, fuse_ino_t inode, size_t room, off_t offset, fuse_file_info* info) {
  const auto handle = TRY(request.adapter.directories.Find(info->fh));
  const auto [snapshot, serial] = TRY(SnapshotFor(request, inode, *handle, offset));
  const uint64_t base = uint64_t{serial} << kIndexBits;
  std::string reply(std::min<size_t>(room, 64 * kKiB), '\0');
  size_t used = 0;
  for (size_t index = static_cast<uint32_t>(offset); index < snapshot->size(); ++index) {
    const DirSnapshot::Item item = (*snapshot)[index];
    struct stat attr{};
    attr.st_ino = item.ino;
    attr.st_mode = item.type;
    const size_t size = fuse_add_direntry(request.raw, reply.data() + used, reply.size() - used, item.name,
                                          &attr, static_cast<off_t>(base + index + 1));
    if (size > reply.size() - used) break;
    used += size;
  }
  fuse_reply_buf(request.Finish(), reply.data(), used);
  return {};
}

Result<> SyncDir(const Request& request, fuse_ino_t inode, int /*data_only*/, fuse_file_info* /*info*/) {
  return request.Reply(request.fs.SyncDir(inode));
}

Result<> ReleaseDir(const Request& request, fuse_ino_t /*inode*/, fuse_file_info* info) {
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
