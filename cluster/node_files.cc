#include <fcntl.h>

#include <thread>

#include "base/log.h"
#include "cluster/node_file_system.h"

namespace tierfs::cluster {
namespace {

using Occasion = Drafts::Occasion;
using Op = trace::Access::Op;

constexpr uint64_t kLargestOffset = uint64_t{1} << 62;
// The kernel ends an flock a moment after the close of its file has returned.
constexpr Duration kLateUnlockPatience = std::chrono::milliseconds(100);
constexpr Duration kRetryLockAfter = std::chrono::milliseconds(5);

}  // namespace

NodeFileSystem::NodeFileSystem(Courier& courier, Drafts& drafts, Maps& maps, FarReader& reader,
                               const fs::VolumeOptions& options, trace::Recorder* recorder)
    : courier_(courier),
      drafts_(drafts),
      maps_(maps),
      reader_(reader),
      copy_guard_(options),
      recorder_(recorder),
      service_(courier) {
  service_.On(kPublishAll, &drafts_, &Drafts::PublishAll);
  service_.On(kCollectWrites, this, &NodeFileSystem::CollectWrites);
}

Result<> NodeFileSystem::CollectWrites(const std::optional<std::vector<FileId>>& files) {
  const std::vector<DraftPtr> drafts = files ? drafts_.Among(*files) : drafts_.All();
  for (const DraftPtr& draft : drafts) {
    if ((std::lock_guard(draft->mutex), draft->writers.empty())) continue;
    AboutToBlock();
    kernel_.Use([&](fs::KernelCache& cache) { cache.WriteBackAndForgetData(draft->file); });
  }
  if (recorder_ != nullptr) recorder_->Flush();
  return drafts_.PublishEach(drafts);
}

Result<fs::Opened> NodeFileSystem::Attach(const fs::Caller& caller, int flags, Drafts::Stamp asked,
                                          const Result<OpenedFile>& answer) {
  const OpenedFile opened = TRY(answer);
  // Process ids repeat from node to node, and the prefetcher tells readers apart by this.
  constexpr unsigned kPidBits = 22;
  auto handle = std::make_unique<Handle>(static_cast<uint32_t>(caller.pid) + (courier_.rank() << kPidBits));
  handle->node = opened.entry.node;
  handle->writes = (flags & O_ACCMODE) != O_RDONLY;
  handle->treatment = opened.treatment;
  handle->number = opened.handle;
  handle->draft = drafts_.Attach(opened, handle->writes, (flags & O_TRUNC) != 0, asked);
  if (recorder_ != nullptr)
    handle->traced = {.thread = static_cast<uint32_t>(caller.pid),
                      .name = trace::Recorder::NameOf(opened.path)};
  fs::Opened result{.entry = opened.entry, .file = handle.get()};
  drafts_.Overlay(result.entry, asked);
  const std::lock_guard lock(mutex_);
  handles_[result.file] = std::move(handle);
  return result;
}

Result<fs::Opened> NodeFileSystem::Create(const fs::Caller& caller, NodeId parent, const std::string& name,
                                          mode_t mode, int flags) {
  const Drafts::Stamp asked = drafts_.Now();
  return Attach(caller, flags, asked, Ask(kCreate, courier_.rank(), caller, parent, name, mode, flags));
}

Result<fs::Opened> NodeFileSystem::Open(const fs::Caller& caller, NodeId node, int flags) {
  if ((flags & O_TRUNC) != 0) TRY(PublishFirst(node));
  const Drafts::Stamp asked = drafts_.Now();
  return Attach(caller, flags, asked, Ask(kOpen, courier_.rank(), node, flags));
}

Result<> NodeFileSystem::Flush(fs::OpenFile& file) {
  const Handle& handle = HandleOf(file);
  if (!handle.writes) return {};
  TRY(drafts_.Publish(*handle.draft, Occasion::kClose, handle.number));
  return handle.treatment.writes_through() ? Ask(kSync, handle.number, true) : Result<>();
}

void NodeFileSystem::Release(fs::OpenFile* file) {
  const std::unique_ptr<Handle> handle =
      (std::lock_guard(mutex_), std::move(handles_.extract(file).mapped()));
  drafts_.Detach(handle->draft, handle->number, handle->writes, [&] { maps_.Forget(handle->node); });
  LogIfFailed(Ask(kRelease, handle->number));
}

void NodeFileSystem::ReleaseAll() {
  for (std::unique_lock lock(mutex_); !handles_.empty(); lock.lock()) {
    fs::OpenFile* file = handles_.begin()->first;
    lock.unlock();
    Release(file);
  }
}

Result<> NodeFileSystem::Fsync(fs::OpenFile& file) {
  const Handle& handle = HandleOf(file);
  TRY(drafts_.Publish(*handle.draft, Occasion::kSync));
  return Ask(kSync, handle.number, false);
}

void NodeFileSystem::Record(const Handle& handle, Op op, Range range, Instant start) {
  if (recorder_ == nullptr || range.empty()) return;
  trace::Recorder::Row row = handle.traced;
  row.start = start;
  row.end = Clock::now();
  row.op = op;
  row.offset = range.begin;
  row.size = range.size();
  recorder_->Add(std::move(row));
}

Result<> NodeFileSystem::Read(fs::OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink,
                              bool /*for_kernel*/) {
  Handle& handle = HandleOf(file);
  const Instant start = Clock::now();
  const uint64_t begin = std::min(offset, kLargestOffset);
  return reader_.Read(*handle.draft, handle.stream, {begin, begin + size},
                      [&](std::span<const iovec> pieces) {
                        Range read{begin, begin};
                        for (const iovec& piece : pieces) read.end += piece.iov_len;
                        Record(handle, Op::kRead, read, start);
                        sink(pieces);
                      });
}

Result<size_t> NodeFileSystem::Write(fs::OpenFile& file, uint64_t offset, Bytes data, bool from_cache) {
  const Handle& handle = HandleOf(file);
  if (!handle.writes) return Error{EBADF};
  const Instant start = Clock::now();
  Result<size_t> written = drafts_.Write(*handle.draft, offset, data);
  if (!written && from_cache) {
    // The kernel will not offer these bytes again, and the file must not pass for whole without them.
    const std::lock_guard lock(handle.draft->mutex);
    handle.draft->lost.push_back({offset, offset + data.size()});
  }
  Record(handle, Op::kWrite, {offset, offset + TRY(written)}, start);
  if (!handle.treatment.writes_through()) return written;
  TRY(drafts_.Publish(*handle.draft, Occasion::kSync));
  TRY(Ask(kSync, handle.number, true));
  return written;
}

Result<size_t> NodeFileSystem::Append(fs::OpenFile& file, Bytes data) {
  if (!file.writes) return Error{EBADF};
  return Write(file, TRY(drafts_.ReserveAppend(*HandleOf(file).draft, data.size())), data, false);
}

Result<> NodeFileSystem::Allocate(fs::OpenFile& file, int mode, uint64_t offset, uint64_t size) {
  const Handle& handle = HandleOf(file);
  TRY(drafts_.Publish(*handle.draft));
  Drafts::NoteSize(*handle.draft, TRY(Ask(kAllocate, handle.number, mode, offset, size)));
  return {};
}

Result<uint64_t> NodeFileSystem::Seek(fs::OpenFile& file, uint64_t offset, int whence) {
  const Handle& handle = HandleOf(file);
  TRY(drafts_.Publish(*handle.draft));
  return Ask(kSeek, handle.number, offset, whence);
}

Result<std::optional<fs::Lock>> NodeFileSystem::TestLock(fs::OpenFile& file, const fs::Lock& lock) {
  return Call(courier_, OwnerOf(file.node, courier_.size()), kTestLock, file.node, lock);
}

Result<> NodeFileSystem::SetLock(fs::OpenFile& file, const fs::Lock& lock, bool waits) {
  Draft& draft = *HandleOf(file).draft;
  const bool unlocks = lock.type == fs::Lock::Type::kUnlock;
  // Whoever gets the lock next must see what was written under it. A failure must not keep it from them.
  Result<> published = drafts_.Publish(draft);
  if (!unlocks) {
    TRY(published);
    draft.was_locked = true;
  }
  // Every close comes here.
  if (!draft.was_locked) return published;
  const Instant give_up_at = Clock::now() + kLateUnlockPatience;
  for (;; std::this_thread::sleep_for(kRetryLockAfter)) {
    Result<> set = Call(courier_, OwnerOf(file.node, courier_.size()), kSetLock, file.node, lock, waits);
    if (set.code() != EAGAIN || !lock.is_flock || Clock::now() >= give_up_at) return set ? published : set;
    AboutToBlock();
  }
}

}  // namespace tierfs::cluster
