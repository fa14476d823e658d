#pragma once

#define FUSE_USE_VERSION 35
#include <fcntl.h>
#include <fuse_lowlevel.h>

#include <atomic>
#include <exception>
#include <memory>

#include "base/env/mutex.h"
#include "base/meter/request.h"
#include "fs/file_system.h"
#include "fs/fuse/operations/dir_snapshot.h"
#include "fs/fuse/operations/errors.h"
#include "fs/fuse/operations/handle_table.h"
#include "fs/fuse/operations/open_modes.h"
#include "fs/sharing.h"

// What the operations share. Each *_ops.cc file translates the requests of one area.
namespace tierfs::fs::fuse {

struct FileHandle {
  ~FileHandle() {
    if (release_to != nullptr) release_to->Release(file);
  }

  [[nodiscard]] bool readable() const { return (flags & O_ACCMODE) != O_WRONLY; }
  [[nodiscard]] bool writable() const { return (flags & O_ACCMODE) != O_RDONLY; }

  // The kernel keeps its pages of the file, so the program's reads may never reach us.
  void NoteCached(uint64_t file_bytes) {
    cached_bytes = file_bytes;
    if (file_bytes > 0) meter::NoteCachedOpen(file_bytes, /*served=*/true);
  }
  void NoteRead() {
    if (const uint64_t bytes = cached_bytes.exchange(0); bytes > 0)
      meter::NoteCachedOpen(bytes, /*served=*/false);
  }

  OpenFile* file = nullptr;
  IoMode mode = IoMode::kCached;
  int flags = 0;         // Of the open.
  bool flushes = false;  // The kernel tells of each close.
  bool lendable = false;
  std::atomic<bool> has_written = false;
  std::atomic<uint64_t> cached_bytes = 0;
  // Set by RELEASE. What the kernel never releases is left to Volume::ReleaseAll.
  FileSystem* release_to = nullptr;
};

struct DirHandle {
  bool kept = false;  // The kernel caches what it reads.
  Mutex mutex;
  KeptSnapshots::Numbered listing PROTECTED_BY(mutex);
};

struct Adapter {
  explicit Adapter(FileSystem& file_system) : fs(file_system) {}

  FileSystem& fs;
  // These are fixed before the first request.
  Sharing* sharing = nullptr;  // If other nodes mount it too.
  fuse_session* session = nullptr;
  KernelPages* pages = nullptr;
  dev_t device = 0;  // The mount's st_dev.
  bool direct_mmap = false;

  HandleTable<FileHandle> files;
  HandleTable<DirHandle> directories;
  KeptSnapshots snapshots;
  OpenModes modes;
};

// One request. It is answered exactly once, and must not be used afterwards.
struct Request {
  // What AsksToClearSetId said of the request that this thread is serving.
  static inline thread_local bool asks_to_clear_set_id = false;

  [[nodiscard]] Caller caller() const {
    const fuse_ctx& context = *fuse_req_ctx(raw);
    return {.uid = context.uid, .gid = context.gid, .umask = context.umask, .pid = context.pid};
  }

  // What to send the answer to. Its time ends here, and `bytes` count as read or written.
  [[nodiscard]] fuse_req_t Finish(uint64_t bytes = 0) const {
    meter::NoteAnswer(bytes);
    return raw;
  }

  // These answer a success. An error is returned instead, for Serve to answer.
  Result<> Reply(const Result<>& result) const {
    if (result) fuse_reply_err(Finish(), 0);
    return result;
  }
  Result<> ReplyEntry(const Result<Entry>& entry) const {
    const fuse_entry_param param = ToParam(TRY(entry));
    fuse_reply_entry(Finish(), &param);
    return {};
  }

  static fuse_entry_param ToParam(const Entry& entry) {
    return {.ino = entry.inode,
            .attr = entry.attr,
            .attr_timeout = Seconds(entry.attr_valid),
            .entry_timeout = Seconds(entry.name_valid)};
  }

  fuse_req_t raw;
  Adapter& adapter;
  FileSystem& fs;
};

// Makes a libfuse callback of `Result<> Operation(const Request&, ...)`, which either answers or fails.
template <auto Operation, typename... Args>
void Serve(fuse_req_t raw, Args... args) {
  Adapter& adapter = *static_cast<Adapter*>(fuse_req_userdata(raw));
  const Request request{raw, adapter, adapter.fs};
  Result<> result;
  try {
    result = Operation(request, args...);
  } catch (const std::bad_alloc&) {
    result = Error{.code = ENOMEM};
  } catch (const std::exception& exception) {
    result = Explained(EIO, std::string("a request failed unexpectedly: ") + exception.what());
  }
  if (!result) fuse_reply_err(request.Finish(), ReportError(result.error()));
}

// Clears a file's set-id bits, and makes the kernel ask for the new mode.
Result<> ClearSetId(Adapter& adapter, InodeId inode);

// Does what the kernel does before a cached write, and not before a direct one.
Result<> PrepareDirectWrite(FileSystem& fs, InodeId inode, FileHandle& handle);

void AddNameOps(fuse_lowlevel_ops& ops);
void AddAttributeOps(fuse_lowlevel_ops& ops);
void AddListingOps(fuse_lowlevel_ops& ops);
void AddOpenOps(fuse_lowlevel_ops& ops);
void AddContentOps(fuse_lowlevel_ops& ops);
void AddLockOps(fuse_lowlevel_ops& ops);
void AddLeaseOps(fuse_lowlevel_ops& ops);

}  // namespace tierfs::fs::fuse
