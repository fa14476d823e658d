#include <fcntl.h>

#include "base/log.h"
#include "cluster/admin/admin_protocol.h"
#include "cluster/client/draft_lendable.h"
#include "cluster/client/far_contents.h"
#include "cluster/client/node_file_system.h"

namespace tierfs::cluster {
namespace {

using Occasion = Drafts::Occasion;
using Op = trace::Access::Op;

constexpr uint64_t kLargestOffset = uint64_t{1} << 62;

}  // namespace

NodeFileSystem::NodeFileSystem(RpcEndpoint& rpc, Holder& holder, Copies& copies, Drafts& drafts, Maps& maps,
                               FarReader& reader, Pages& pages, const fs::VolumeOptions& options,
                               trace::Recorder* recorder)
    : rpc_(rpc),
      holder_(holder),
      copies_(copies),
      drafts_(drafts),
      maps_(maps),
      reader_(reader),
      pages_(pages),
      copy_guard_(options),
      revalidate_after_(options.placement.revalidate_after),
      recorder_(recorder),
      leases_({holder.engine().tree.root(),
               [this](const std::string& path, const std::string& message) {
                 LogIfFailed(Ask(kAddNotice, path, message));
               },
               [this](const std::string& /*backing_path*/) { return revalidate_after_; }}),
      lending_(holder.engine(), recorder != nullptr,
               [this](fs::OpenFile& file) {
                 return std::make_unique<DraftLendable>(rpc_.rank(), holder_, copies_, drafts_, maps_,
                                                        HandleOf(file).draft);
               }),
      service_(rpc) {
  service_.On(kPublishAll, [this] { return PublishEach(drafts_.All()); });
  service_.On(kPublishEagerly, [this] {
    drafts_.Hurry();
    return PublishEach(drafts_.All());
  });
  service_.On(kCollectWrites, this, &NodeFileSystem::CollectWrites);
  service_.On(kShare, [this](FileId file) {
    lending_.Collect(file);
    return drafts_.Share(file);
  });
  service_.On(kForgetMaps, [this](FileId file) {
    maps_.Forget(file);
    lending_.tables().Wipe(file);
    return Nothing();
  });
}

Result<> NodeFileSystem::Publish(Draft& draft, Occasion occasion, uint64_t handle) {
  lending_.Collect(draft.file);
  return drafts_.Publish(draft, occasion, handle);
}

Result<> NodeFileSystem::PublishEach(const std::vector<DraftPtr>& drafts) {
  Result<> all;
  for (const DraftPtr& draft : drafts) {
    if (Result<> published = Publish(*draft); !published) all = std::move(published);
  }
  return all;
}

Result<> NodeFileSystem::CollectWrites(const std::optional<std::vector<FileId>>& files) {
  const std::vector<DraftPtr> drafts = files ? drafts_.Among(*files) : drafts_.All();
  for (const DraftPtr& draft : drafts) pages_.Collect(*draft);
  if (recorder_ != nullptr) recorder_->Flush();
  return PublishEach(drafts);
}

Result<fs::Opened> NodeFileSystem::Attach(const fs::Caller& caller, int flags, Drafts::Stamp asked,
                                          const Result<OpenedFile>& answer) {
  const OpenedFile opened = TRY(answer);
  // Process ids repeat from node to node, and the prefetcher tells readers apart by this.
  constexpr unsigned kPidBits = 22;
  const uint32_t reader = static_cast<uint32_t>(caller.pid) + (rpc_.rank() << kPidBits);
  auto handle = std::make_unique<Handle>(reader, revalidate_after_);
  handle->subject.reader = static_cast<pid_t>(reader);
  handle->inode = opened.entry.inode;
  handle->writes = (flags & O_ACCMODE) != O_RDONLY;
  handle->file_policy = opened.file_policy;
  handle->number = opened.handle;
  handle->draft = drafts_.Attach(opened, handle->writes, (flags & O_TRUNC) != 0, asked);
  handle->traced.thread = static_cast<uint32_t>(caller.pid);
  if (recorder_ != nullptr) handle->traced.name = trace::Recorder::NameOf(opened.path);
  fs::Opened result{.entry = opened.entry, .file = handle.get(), .lendable = true};
  lending_.Collect(handle->inode);
  drafts_.Overlay(result.entry, asked);
  const MutexLock lock(mutex_);
  handles_[result.file] = std::move(handle);
  return result;
}

Result<fs::Opened> NodeFileSystem::Create(const fs::Caller& caller, InodeId parent, const std::string& name,
                                          mode_t mode, int flags) {
  const Drafts::Stamp asked = drafts_.Now();
  return Attach(caller, flags, asked, Ask(kCreate, rpc_.rank(), caller, parent, name, mode, flags));
}

Result<fs::Opened> NodeFileSystem::Open(const fs::Caller& caller, InodeId inode, int flags) {
  const bool truncates = (flags & O_TRUNC) != 0;
  if (truncates) TRY(PublishFirst(inode));
  const Drafts::Stamp asked = drafts_.Now();
  const auto ask = [&] { return Ask(kOpen, rpc_.rank(), inode, flags); };
  const fs::Opened opened =
      TRY(Attach(caller, flags, asked, truncates ? pages_.WhileCutting(inode, ask) : ask()));
  if ((flags & O_ACCMODE) != O_WRONLY) pages_.CatchUp(opened.entry);
  Protect(caller, flags, opened);
  return opened;
}

Result<> NodeFileSystem::Show(Draft& draft, Occasion occasion, uint64_t handle) {
  Result<> published = Publish(draft, occasion, handle);
  TRY(pages_.Spread(draft));
  return published;
}

void NodeFileSystem::Protect(const fs::Caller& caller, int flags, const fs::Opened& opened) {
  Handle& handle = HandleOf(*opened.file);
  handle.leased = copy_guard_.needed() && fs::Leases::Concern(caller, flags, opened.entry.attr);
  if (!handle.leased) return;
  const auto make = [&] {
    return std::make_unique<FarContents>(rpc_, holder_, maps_, reader_, handle.draft,
                                         opened.entry.attr.st_size);
  };
  leases_.Open(handle.inode, make, caller.pid, [&] {
    return copy_guard_.MayCopy(*this, caller.pid, [&] { return Ask(kLocateToGuard, handle.inode); });
  });
}

Result<> NodeFileSystem::Flush(fs::OpenFile& file) {
  const Handle& handle = HandleOf(file);
  lending_.Recall(file);
  if (!handle.writes) return {};
  TRY(Show(*handle.draft, Occasion::kClose, handle.number));
  return handle.file_policy.writes_through() ? Ask(kSync, handle.number, Syncing::kClose) : Result<>();
}

void NodeFileSystem::Release(fs::OpenFile* file) {
  lending_.Recall(*file);
  if (file->leased) leases_.Close(file->inode);
  const std::unique_ptr<Handle> handle = (MutexLock(mutex_), std::move(handles_.extract(file).mapped()));
  drafts_.Detach(handle->draft, handle->number, handle->writes, [&] { maps_.Forget(handle->inode); });
  // The kernel has room for few releases at once, and its write-backs need the same.
  if (const uint64_t change = handle->draft->pages.unspread; change != 0)
    Tell(rpc_, kNamesRank, kSpread, handle->inode, rpc_.rank(), change);
  LogIfFailed(EndLocks(*handle));
  LogIfFailed(Ask(kRelease, handle->number));
}

void NodeFileSystem::ReleaseAll() {
  for (MutexLock lock(mutex_); !handles_.empty(); lock.lock()) {
    fs::OpenFile* file = handles_.begin()->first;
    lock.unlock();
    Release(file);
  }
}

Result<> NodeFileSystem::Fsync(fs::OpenFile& file) {
  const Handle& handle = HandleOf(file);
  TRY(Show(*handle.draft, Occasion::kSync));
  return Ask(kSync, handle.number, Syncing::kFsync);
}

void NodeFileSystem::Record(const Handle& handle, Op op, Range range, Instant start) {
  if (recorder_ == nullptr || range.empty()) return;
  trace::Recorder::Row row = handle.traced;
  row.start = start;
  row.end = Clock::Now();
  row.op = op;
  row.offset = range.begin;
  row.size = range.size();
  recorder_->Add(std::move(row));
}

Result<> NodeFileSystem::ReadFor(Handle& handle, uint64_t offset, size_t size, const ReadSink& sink,
                                 bool into_pages) {
  const Instant start = Clock::Now();
  const uint64_t begin = std::min(offset, kLargestOffset);
  const Range range{begin, begin + size};
  // A lease further on may have made the file longer.
  lending_.Collect(handle.inode, Range::From(begin));
  // A program that waits at the end for an outside writer may never ask for the size.
  if (handle.is_at_end && !handle.writes && handle.looks_for_growth.Pass()) TRY(Ask(kGetAttr, handle.inode));
  const ReadSink recording = [&](std::span<const iovec> pieces) {
    Range read{begin, begin};
    for (const iovec& piece : pieces) read.end += piece.iov_len;
    handle.is_at_end = read.end < range.end;
    Record(handle, Op::kRead, read, start);
    sink(pieces);
  };
  return into_pages ? pages_.Read(*handle.draft, handle.stream, range, recording)
                    : reader_.Read(*handle.draft, handle.stream, range, recording);
}

Result<> NodeFileSystem::Read(fs::OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) {
  return ReadFor(HandleOf(file), offset, size, sink, /*into_pages=*/false);
}

Result<> NodeFileSystem::ReadPages(fs::OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) {
  return ReadFor(HandleOf(file), offset, size, sink, /*into_pages=*/true);
}

Result<size_t> NodeFileSystem::WriteBack(Handle& handle, uint64_t offset, Bytes data) {
  Draft& draft = *handle.draft;
  draft.pages.written = true;
  LogIfFailed(ClaimPages(handle));
  const Result<> written = pages_.WriteBack(draft, offset, data);
  if (written) return data.size();
  // The kernel will not offer these bytes again, and the file must not pass for whole without them.
  const MutexLock lock(draft.mutex);
  draft.lost.push_back({offset, offset + data.size()});
  return written.error();
}

Result<size_t> NodeFileSystem::EndWrite(const Handle& handle, uint64_t offset, Instant start,
                                        Result<size_t> written) {
  const Range range{offset, offset + TRY(written)};
  lending_.tables().Hide(handle.inode, range);
  Record(handle, Op::kWrite, range, start);
  if (!handle.file_policy.writes_through()) return written;
  TRY(Publish(*handle.draft, Occasion::kSync));
  TRY(Ask(kSync, handle.number, Syncing::kWrite));
  return written;
}

Result<size_t> NodeFileSystem::Write(fs::OpenFile& file, uint64_t offset, Bytes data, bool from_cache) {
  Handle& handle = HandleOf(file);
  if (!handle.writes) return Error{EBADF};
  const Instant start = Clock::Now();
  lending_.Collect(file.inode, {offset, offset + data.size()});
  return EndWrite(handle, offset, start,
                  from_cache ? WriteBack(handle, offset, data) : drafts_.Write(*handle.draft, offset, data));
}

Result<size_t> NodeFileSystem::Append(fs::OpenFile& file, Bytes data) {
  if (!file.writes) return Error{EBADF};
  Draft& draft = *HandleOf(file).draft;
  const Instant start = Clock::Now();
  lending_.Collect(file.inode);
  const uint64_t offset = TRY(drafts_.ReserveAppend(draft, data.size()));
  const size_t written = TRY(drafts_.Write(draft, offset, data, /*reserved=*/true));
  // After other nodes' appends, the kernel takes it to have gone somewhere else.
  if ((MutexLock(draft.mutex), !draft.alone)) draft.pages.Defer(offset + written);
  return EndWrite(HandleOf(file), offset, start, written);
}

Result<> NodeFileSystem::Allocate(fs::OpenFile& file, int mode, uint64_t offset, uint64_t size) {
  const Handle& handle = HandleOf(file);
  TRY(Publish(*handle.draft));
  Drafts::NoteSize(*handle.draft, TRY(Ask(kAllocate, handle.number, mode, offset, size)));
  return {};
}

Result<uint64_t> NodeFileSystem::Seek(fs::OpenFile& file, uint64_t offset, int whence) {
  const Handle& handle = HandleOf(file);
  TRY(Publish(*handle.draft));
  return Ask(kSeek, handle.number, offset, whence);
}

}  // namespace tierfs::cluster
