#include <fcntl.h>

#include "base/blocking.h"
#include "fs/fuse/adapter.h"
#include "fs/fuse/processor.h"

namespace tierfs::fs::fuse {
namespace {

void DropBehind(Adapter& adapter, NodeId node, Scan& scan, metad::Range read, pid_t thread) {
  const metad::RangeSet passed = scan.NoteAnswer(read, [thread] {
    AboutToBlock();
    return ReadIoCounts(thread);
  });
  // Another descriptor's reader may be on its way to these pages.
  if (passed.empty() || !adapter.modes.IsOpenOnce(node)) return;
  AboutToBlock();
  // Each processor keeps the pages that it frees, so only there does the reader get the same ones again.
  const OnProcessorOf readers(thread);
  for (const metad::Range range : passed) {
    fuse_lowlevel_notify_inval_inode(adapter.session, node, static_cast<off_t>(range.begin),
                                     static_cast<off_t>(range.size()));
  }
}

Result<> Read(const Request& request, fuse_ino_t node, size_t size, off_t offset, fuse_file_info* info) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  const pid_t thread = request.caller().pid;
  const auto start = static_cast<uint64_t>(offset);
  // Two pointers fit in a std::function without an allocation.
  const auto reply = [&request, meter = &handle->read](std::span<const iovec> pieces) {
    size_t bytes = 0;
    for (const iovec& piece : pieces) bytes += piece.iov_len;
    meter->Count(bytes);
    fuse_reply_iov(request.Finish(bytes), pieces.data(), static_cast<int>(pieces.size()));
  };
  if (handle->scan) handle->scan->NoteRequest({start, start + size});
  TRY(request.fs.Read(*handle->file, start, size, reply, /*for_kernel=*/true));
  if (handle->scan) DropBehind(request.adapter, node, *handle->scan, {start, start + size}, thread);
  return {};
}

// The kernel removes file capabilities before a cached write, and not before a direct one.
Result<> RemoveCapabilities(FileSystem& fs, NodeId node) {
  const std::string name = "security.capability";
  return fs.GetXattr(node, name) ? fs.RemoveXattr(node, name) : Result<>();
}

// All or an error: the kernel takes a short write-back for a whole one, and drops the rest in silence.
Result<size_t> WriteBack(FileSystem& fs, OpenFile& file, uint64_t offset, Bytes data) {
  for (size_t done = 0; done < data.size();) {
    const size_t written = TRY(fs.Write(file, offset + done, data.subspan(done), /*from_cache=*/true));
    if (written == 0) return Error{.code = EIO, .context = "write back"};
    done += written;
  }
  return data.size();
}

// On a shared mount the kernel keeps no times, and its offset for an append rests on a size that may be old.
Result<> WriteShared(const Request& request, OpenFile& file, uint64_t offset, Bytes data, int flags) {
  const size_t written = TRY((flags & O_APPEND) != 0 ? request.adapter.sharing->Append(file, data)
                                                     : request.fs.Write(file, offset, data));
  if ((flags & O_DSYNC) != 0) TRY(request.fs.Fsync(file));
  fuse_reply_write(request.Finish(written), written);
  return {};
}

Result<> Write(const Request& request, fuse_ino_t node, const char* data, size_t size, off_t offset,
               fuse_file_info* info) {
  Adapter& adapter = request.adapter;
  const auto handle = TRY(adapter.files.Find(info->fh));
  const bool from_cache = info->writepage != 0;
  const bool direct = handle->mode == IoMode::kDirect && !from_cache;
  if (Request::asks_to_clear_set_id) TRY(ClearSetId(adapter, node));
  const auto start = static_cast<uint64_t>(offset);
  if (direct && adapter.sharing != nullptr)
    return WriteShared(request, *handle->file, start, {data, size}, info->flags);
  if (direct && handle->written.requests == 0) TRY(RemoveCapabilities(request.fs, node));

  // The kernel times every write but a direct one, even an O_DIRECT write on a cached descriptor.
  const size_t written = TRY(direct ? request.fs.Write(*handle->file, start, {data, size})
                                    : WriteBack(request.fs, *handle->file, start, {data, size}));
  handle->written.Count(written);
  if (direct) {
    adapter.mtimes.NoteWrite(node, {adapter.device, handle->inode}, request.caller().pid);
    // The kernel follows only a cached write with an FSYNC.
    if ((info->flags & O_DSYNC) != 0) TRY(request.fs.Fsync(*handle->file));
  }
  fuse_reply_write(request.Finish(written), written);
  return {};
}

Result<> Allocate(const Request& request, fuse_ino_t node, int mode, off_t offset, off_t size,
                  fuse_file_info* info) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  // This request has no flag to say whether the caller may keep them.
  if (request.caller().uid != 0) TRY(ClearSetId(request.adapter, node));
  return request.Reply(
      request.fs.Allocate(*handle->file, mode, static_cast<uint64_t>(offset), static_cast<uint64_t>(size)));
}

Result<> Seek(const Request& request, fuse_ino_t node, off_t offset, int whence, fuse_file_info* info) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  if (offset < 0) return Error{.code = ENXIO};
  // The kernel asks without writing its dirty pages first, and `cp` would skip them as holes.
  if (request.adapter.modes.HasWriters(node)) {
    AboutToBlock();
    fuse_lowlevel_notify_inval_inode(request.adapter.session, node, offset, 0);
  }
  const uint64_t found = TRY(request.fs.Seek(*handle->file, static_cast<uint64_t>(offset), whence));
  fuse_reply_lseek(request.Finish(), static_cast<off_t>(found));
  return {};
}

}  // namespace

void AddContentOps(fuse_lowlevel_ops& ops) {
  ops.read = Serve<Read>;
  ops.write = Serve<Write>;
  ops.fallocate = Serve<Allocate>;
  ops.lseek = Serve<Seek>;
}

}  // namespace tierfs::fs::fuse
