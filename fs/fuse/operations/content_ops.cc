#include <fcntl.h>
#include <unistd.h>

#include <utility>

#include "base/env/blocking.h"
#include "fs/fuse/operations/adapter.h"
#include "fs/lending/lender.h"

namespace tierfs::fs::fuse {
namespace {

Result<uint64_t> SizeOf(FileSystem& fs, InodeId inode) {
  return static_cast<uint64_t>(TRY(fs.GetAttr(inode)).attr.st_size);
}

// For a direct descriptor. The kernel takes the file to end where the first short answer does.
Result<> PrepareToFillPages(const Request& request, InodeId inode, uint64_t offset, size_t size) {
  request.adapter.modes.NotePages(inode);
  request.fs.lender()->Recall(inode);
  // There the size is a question to rank 0.
  if (request.adapter.sharing != nullptr && !request.adapter.modes.EndOf(inode)->told()) return {};
  if (offset <= TRY(SizeOf(request.fs, inode))) return {};
  // Nobody sees a read-ahead fail.
  if (std::cmp_greater(size, getpagesize())) return Error{.code = EAGAIN};
  request.adapter.modes.EndOf(inode)->overshot = true;
  return {};
}

Result<> Read(const Request& request, fuse_ino_t inode, size_t size, off_t offset, fuse_file_info* info) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  const auto start = static_cast<uint64_t>(offset);
  handle->NoteRead();
  // A read that fills pages has no owner.
  if (request.fs.lender() != nullptr && handle->mode == IoMode::kDirect && info->lock_owner == 0)
    TRY(PrepareToFillPages(request, inode, start, size));
  const auto reply = [&request](std::span<const iovec> pieces) {
    size_t bytes = 0;
    for (const iovec& piece : pieces) bytes += piece.iov_len;
    fuse_reply_iov(request.Finish(bytes), pieces.data(), static_cast<int>(pieces.size()));
  };
  // Only a direct read names an owner.
  if (request.adapter.sharing != nullptr && info->lock_owner == 0)
    return request.adapter.sharing->ReadPages(*handle->file, start, size, reply);
  return request.fs.Read(*handle->file, start, size, reply);
}

// For the pages of a shared mapping. All or an error: the kernel takes a short write-back for a whole one,
// and drops the rest in silence.
Result<size_t> WriteBack(FileSystem& fs, OpenFile& file, uint64_t offset, Bytes data) {
  for (size_t done = 0; done < data.size();) {
    const size_t written = TRY(fs.Write(file, offset + done, data.subspan(done), /*from_cache=*/true));
    if (written == 0) return Error{.code = EIO, .context = "write back"};
    done += written;
  }
  return data.size();
}

// The kernel has put an append where it believes the file to end.
Result<size_t> WriteInPlace(const Request& request, InodeId inode, FileHandle& handle, uint64_t offset,
                            Bytes data, bool appends) {
  Adapter& adapter = request.adapter;
  const auto true_size = [&] { return SizeOf(request.fs, inode); };
  const auto write = [&](uint64_t at) { return request.fs.Write(*handle.file, at, data); };
  // Other nodes may have changed the size.
  if (adapter.sharing != nullptr)
    return appends || FileEnd::IsPastToldSize(offset) ? adapter.sharing->Append(*handle.file, data)
                                                      : write(offset);
  if (FileEnd::IsPastToldSize(offset)) return adapter.modes.EndOf(inode)->Append(offset, true_size, write);
  // Where the kernel is right, it must be believed: the pieces of an asynchronous call come side by side.
  const bool misplaced = appends && (!handle.lendable || adapter.modes.EndOf(inode)->overshot);
  return write(misplaced ? TRY(true_size()) : offset);
}

Result<size_t> WriteDirect(const Request& request, InodeId inode, FileHandle& handle, uint64_t offset,
                           Bytes data, int flags) {
  if (request.adapter.sharing == nullptr) TRY(PrepareDirectWrite(request.fs, inode, handle));
  request.adapter.modes.SettleSize(inode);
  const size_t written = TRY(WriteInPlace(request, inode, handle, offset, data, (flags & O_APPEND) != 0));
  // The kernel follows only a cached write with an FSYNC.
  if ((flags & O_DSYNC) != 0) TRY(request.fs.Fsync(*handle.file));
  return written;
}

Result<> Write(const Request& request, fuse_ino_t inode, const char* bytes, size_t size, off_t offset,
               fuse_file_info* info) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  if (Request::asks_to_clear_set_id) TRY(ClearSetId(request.adapter, inode));
  const auto start = static_cast<uint64_t>(offset);
  const Bytes data(bytes, size);
  const auto write = [&] {
    if (info->writepage != 0) return WriteBack(request.fs, *handle->file, start, data);
    if (handle->mode == IoMode::kDirect)
      return WriteDirect(request, inode, *handle, start, data, info->flags);
    return request.fs.Write(*handle->file, start, data);
  };
  const size_t written = TRY(write());
  fuse_reply_write(request.Finish(written), written);
  return {};
}

Result<> Allocate(const Request& request, fuse_ino_t inode, int mode, off_t offset, off_t size,
                  fuse_file_info* info) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  // This request has no flag to say whether the caller may keep them.
  if (request.caller().uid != 0) TRY(ClearSetId(request.adapter, inode));
  return request.Reply(
      request.fs.Allocate(*handle->file, mode, static_cast<uint64_t>(offset), static_cast<uint64_t>(size)));
}

Result<> Seek(const Request& request, fuse_ino_t inode, off_t offset, int whence, fuse_file_info* info) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  if (offset < 0) return Error{.code = ENXIO};
  // The kernel asks without first writing what a mapping has changed, and `cp` would skip them as holes.
  if (request.adapter.modes.HasWriters(inode)) {
    AboutToBlock();
    fuse_lowlevel_notify_inval_inode(request.adapter.session, inode, offset, 0);
  }
  const uint64_t found = TRY(request.fs.Seek(*handle->file, static_cast<uint64_t>(offset), whence));
  fuse_reply_lseek(request.Finish(), static_cast<off_t>(found));
  return {};
}

}  // namespace

Result<> PrepareDirectWrite(FileSystem& fs, InodeId inode, FileHandle& handle) {
  const std::string name = "security.capability";
  return !handle.has_written.exchange(true) && fs.GetXattr(inode, name) ? fs.RemoveXattr(inode, name)
                                                                        : Result<>();
}

void AddContentOps(fuse_lowlevel_ops& ops) {
  ops.read = Serve<Read>;
  ops.write = Serve<Write>;
  ops.fallocate = Serve<Allocate>;
  ops.lseek = Serve<Seek>;
}

}  // namespace tierfs::fs::fuse
