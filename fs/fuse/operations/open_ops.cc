#include <fcntl.h>

#include "fs/fuse/operations/adapter.h"
#include "fs/lending/lender.h"

namespace tierfs::fs::fuse {
namespace {

constexpr Duration kLateReleasePatience = std::chrono::milliseconds(20);

// A smaller file is read through FUSE, and its close costs no request.
constexpr off_t kSmallestLeasedFile = 128 * kKiB;

IoMode ChooseMode(Adapter& adapter, const Entry& entry, int flags) {
  const IoMode wanted = adapter.sharing != nullptr
                            ? IoMode::kDirect
                            : ModeFor(flags, entry.attr.st_blocks > 0, adapter.direct_mmap);
  const IoMode mode =
      adapter.modes.Join(entry.inode, wanted, flags, adapter.direct_mmap ? Duration() : kLateReleasePatience);
  Lender* lender = adapter.fs.lender();
  if (lender != nullptr && !adapter.modes.AllowsLease(entry.inode, /*writes=*/true))
    lender->Recall(entry.inode);
  return mode;
}

void CloseHandle(Adapter& adapter, InodeId inode, uint64_t number) {
  const std::shared_ptr<FileHandle> handle = adapter.files.Take(number);
  if (handle == nullptr) return;
  handle->release_to = &adapter.fs;
  adapter.modes.Leave(inode, handle->mode, handle->flags);
}

// Makes a handle for what the core opened, and describes it in `info`.
Result<> AddHandle(const Request& request, const Opened& opened, fuse_file_info& info) {
  Adapter& adapter = request.adapter;
  const InodeId inode = opened.entry.inode;
  const auto handle = std::make_shared<FileHandle>();
  handle->release_to = &request.fs;
  handle->file = opened.file;
  if (Request::asks_to_clear_set_id) TRY(ClearSetId(adapter, inode));
  handle->flags = info.flags;
  handle->flushes =
      handle->writable() || adapter.sharing != nullptr || opened.entry.attr.st_size >= kSmallestLeasedFile;
  handle->lendable = opened.lendable && handle->flushes;
  handle->mode = ChooseMode(adapter, opened.entry, info.flags);
  const bool direct = handle->mode == IoMode::kDirect;
  info.fh = adapter.files.Add(handle);
  handle->release_to = nullptr;
  info.direct_io = direct;
  // Older kernels leave the pages that a direct write makes stale.
  info.keep_cache = opened.keep_cache && !(direct && handle->writable());
  if (info.keep_cache && !direct && !handle->writable()) handle->NoteCached(opened.entry.attr.st_size);
#if FUSE_MAJOR_VERSION > 3 || FUSE_MINOR_VERSION >= 11
  info.noflush = !handle->flushes;
#endif
  return {};
}

// An answer fails if the request was given up, and then no RELEASE will come.
Result<> Open(const Request& request, fuse_ino_t inode, fuse_file_info* info) {
  const Opened opened = TRY(request.fs.Open(request.caller(), inode, info->flags));
  TRY(AddHandle(request, opened, *info));
  if (fuse_reply_open(request.Finish(), info) != 0) CloseHandle(request.adapter, inode, info->fh);
  return {};
}

Result<> Create(const Request& request, fuse_ino_t parent, const char* name, mode_t mode,
                fuse_file_info* info) {
  const Opened opened = TRY(request.fs.Create(request.caller(), parent, name, mode, info->flags));
  TRY(AddHandle(request, opened, *info));
  const fuse_entry_param entry = Request::ToParam(opened.entry);
  if (fuse_reply_create(request.Finish(), &entry, info) != 0)
    CloseHandle(request.adapter, entry.ino, info->fh);
  return {};
}

Result<> Flush(const Request& request, fuse_ino_t /*inode*/, fuse_file_info* info) {
  Adapter& adapter = request.adapter;
  const auto handle = TRY(adapter.files.Find(info->fh));
  const Result<> flushed = request.fs.Flush(*handle->file);
  // Closing any descriptor of a file ends the process's locks on it.
  if (adapter.sharing != nullptr)
    TRY(adapter.sharing->SetLock(*handle->file, {.owner = info->lock_owner}, false));
  return request.Reply(flushed);
}

Result<> Fsync(const Request& request, fuse_ino_t /*inode*/, int /*data_only*/, fuse_file_info* info) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  return request.Reply(request.fs.Fsync(*handle->file));
}

Result<> Release(const Request& request, fuse_ino_t inode, fuse_file_info* info) {
  CloseHandle(request.adapter, inode, info->fh);
  return request.Reply({});
}

}  // namespace

void AddOpenOps(fuse_lowlevel_ops& ops) {
  ops.open = Serve<Open>;
  ops.create = Serve<Create>;
  ops.flush = Serve<Flush>;
  ops.fsync = Serve<Fsync>;
  ops.release = Serve<Release>;
}

}  // namespace tierfs::fs::fuse
