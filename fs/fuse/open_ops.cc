#include <fcntl.h>

#include "base/log.h"
#include "fs/fuse/adapter.h"

namespace tierfs::fs::fuse {
namespace {

constexpr Duration kClosePatience = std::chrono::seconds(2);
constexpr Duration kLateReleasePatience = std::chrono::milliseconds(20);

IoMode ChooseMode(const Request& request, const Opened& opened, int flags) {
  Adapter& adapter = request.adapter;
  const Entry& entry = opened.entry;
  const int access = flags & O_ACCMODE;
  if (adapter.sharing != nullptr)
    return adapter.modes.Join(entry.node, IoMode::kDirect, access != O_RDONLY, {});
  // Readers too, or they would decide the mode for a writer that comes later.
  if (opened.writes_through)
    return adapter.modes.Join(entry.node, IoMode::kDirect, access != O_RDONLY, kLateReleasePatience);
  // A descriptor that can read can be mapped, which fails on a direct one unless the kernel allows it.
  const bool mappable_if_direct = adapter.direct_mmap || access == O_WRONLY;
  const bool may_be_direct = mappable_if_direct && adapter.direct_io;
  const IoAdvisor::Open open{request.caller().pid, entry.node, flags,
                             static_cast<uint64_t>(entry.attr.st_size), opened.announced_read_bytes};
  return adapter.modes.Join(entry.node, may_be_direct ? adapter.advisor.Advise(open) : IoMode::kCached,
                            access != O_RDONLY, mappable_if_direct ? Duration() : kLateReleasePatience);
}

void CloseHandle(Adapter& adapter, NodeId node, uint64_t number) {
  const std::shared_ptr<FileHandle> handle = adapter.files.Take(number);
  if (handle == nullptr) return;
  handle->release_to = &adapter.fs;
  if (adapter.modes.Leave(node, handle->writable) && handle->mode == IoMode::kDirect)
    adapter.mtimes.Drop(node, /*always=*/true);
}

// Makes a handle for what the core opened, and describes it in `info`.
Result<> AddHandle(const Request& request, const Opened& opened, fuse_file_info& info) {
  Adapter& adapter = request.adapter;
  const NodeId node = opened.entry.node;
  const auto handle = std::make_shared<FileHandle>();
  handle->release_to = &request.fs;
  handle->file = opened.file;
  if (Request::asks_to_clear_set_id) TRY(ClearSetId(adapter, node));
  handle->inode = opened.entry.attr.st_ino;
  handle->writable = (info.flags & O_ACCMODE) != O_RDONLY;
  const bool truncated = (info.flags & O_TRUNC) != 0;
  if (!opened.keep_cache || truncated) adapter.advisor.NoteUncached(node);
  handle->mode = ChooseMode(request, opened, info.flags);
  const bool direct = handle->mode == IoMode::kDirect;
  if (direct && handle->writable) adapter.advisor.NoteUncached(node);
  // A file that is read a second time may well be read a third.
  if (opened.outsizes_fastest_tier && !direct && !handle->writable && (info.flags & O_DIRECT) == 0 &&
      !adapter.advisor.WasCached(node)) {
    handle->scan = std::make_unique<Scan>();
  }

  info.fh = adapter.files.Add(handle);
  handle->release_to = nullptr;
  info.direct_io = direct;
  // Older kernels leave the pages that a direct write makes stale.
  info.keep_cache = opened.keep_cache && !(direct && handle->writable);
#if FUSE_MAJOR_VERSION > 3 || FUSE_MINOR_VERSION >= 11
  info.noflush = !handle->writable && adapter.sharing == nullptr;
#endif
  return {};
}

// An answer fails if the request was given up, and then no RELEASE will come.
Result<> Open(const Request& request, fuse_ino_t node, fuse_file_info* info) {
  const Opened opened = TRY(request.fs.Open(request.caller(), node, info->flags));
  TRY(AddHandle(request, opened, *info));
  if (fuse_reply_open(request.Finish(), info) != 0) CloseHandle(request.adapter, node, info->fh);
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

// Under the write-back cache the kernel sends this for read-only descriptors too, whatever `noflush` says.
Result<> Flush(const Request& request, fuse_ino_t node, fuse_file_info* info) {
  Adapter& adapter = request.adapter;
  const auto handle = TRY(adapter.files.Find(info->fh));
  if (adapter.sharing != nullptr) {
    const Result<> flushed = request.fs.Flush(*handle->file);
    // Closing any descriptor of a file ends the process's locks on it.
    TRY(adapter.sharing->SetLock(*handle->file, {.owner = info->lock_owner}, false));
    return request.Reply(flushed);
  }
  adapter.advisor.Learn({.thread = request.caller().pid,
                         .node = node,
                         .mode = handle->mode,
                         .writable = handle->writable,
                         .requests = {handle->read.Take(), handle->written.Take()}});
  if (!handle->writable) return request.Reply({});
  if (handle->mode == IoMode::kDirect) {
    adapter.mtimes.Settle(node, kClosePatience);
    adapter.mtimes.Drop(node, /*always=*/false);
  }
  return request.Reply(request.fs.Flush(*handle->file));
}

Result<> Fsync(const Request& request, fuse_ino_t /*node*/, int /*data_only*/, fuse_file_info* info) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  return request.Reply(request.fs.Fsync(*handle->file));
}

Result<> Release(const Request& request, fuse_ino_t node, fuse_file_info* info) {
  if (const auto handle = request.adapter.files.Find(info->fh); handle && info->flock_release != 0)
    LogIfFailed(request.adapter.sharing->SetLock(*(*handle)->file,
                                                 {.is_flock = true, .owner = info->lock_owner}, false));
  CloseHandle(request.adapter, node, info->fh);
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
