#include "cluster/client/node_sharing.h"

#include "base/env/thread.h"
#include "base/log.h"

namespace tierfs::cluster {
namespace {

// The kernel tells of an open file's last close a moment after that has returned.
constexpr Duration kLateUnlockPatience = std::chrono::milliseconds(100);
constexpr Duration kRetryLockAfter = std::chrono::milliseconds(5);

}  // namespace

Result<std::optional<fs::Lock>> NodeSharing::TestLock(fs::OpenFile& file, const fs::Lock& lock) {
  return Call(rpc_, OwnerOf(file.inode, rpc_.size()), kTestLock, file.inode, lock);
}

Result<> NodeSharing::SetLock(fs::OpenFile& file, const fs::Lock& lock, bool waits) {
  Handle& handle = HandleOf(file);
  Draft& draft = *handle.draft;
  const bool unlocks = lock.type == fs::Lock::Type::kUnlock;
  if (!unlocks) draft.was_locked = handle.has_locked = true;
  if (draft.was_locked && draft.pages.watched) pages_.Collect(draft);
  LogIfFailed(data_.ClaimPages(handle));
  // Whoever gets the lock next must see what was written under it. A failure must not keep it from them.
  Result<> shown = data_.Show(draft);
  // Every close comes here.
  if (!draft.was_locked || (!shown && !unlocks)) return shown;
  const LockRequest request{lock, handle.number, waits, draft.pages.used};
  const Instant give_up_at = Clock::Now() + kLateUnlockPatience;
  for (;; SleepFor(kRetryLockAfter)) {
    Result<> set = Call(rpc_, OwnerOf(file.inode, rpc_.size()), kSetLock, file.inode, request);
    if (set.code() == ENOLCK && !handle.was_refused.exchange(true))
      LogWarning(
          "a lock is refused: another node changes the file through a mapping under locks, as SQLite does in "
          "WAL mode; use it on one node at a time");
    if (set.code() != EINPROGRESS) return set ? shown : set;
    if (Clock::Now() >= give_up_at) return Error{EAGAIN};
    AboutToBlock();
  }
}

Result<size_t> NodeSharing::Append(fs::OpenFile& file, Bytes data) {
  if (!file.writes) return Error{EBADF};
  Draft& draft = *HandleOf(file).draft;
  lending_.Collect(file.inode);
  const uint64_t offset = TRY(drafts_.ReserveAppend(draft, data.size()));
  Result<size_t> written = client_.Write(file, offset, data);
  // After other nodes' appends, the kernel takes it to have gone somewhere else.
  if ((MutexLock(draft.mutex), !draft.alone)) draft.pages.Defer(written ? offset + *written : 0);
  return written;
}

Result<> NodeSharing::ReadPages(fs::OpenFile& file, uint64_t offset, size_t size,
                                const fs::FileSystem::ReadSink& sink) {
  Draft& draft = *HandleOf(file).draft;
  const bool keeps_originals = TRY(pages_.BeginRead(draft));
  return client_.Read(file, offset, size, [&](std::span<const iovec> pieces) {
    if (keeps_originals) draft.pages.originals.Keep({offset, offset + size}, pieces);
    sink(pieces);
  });
}

}  // namespace tierfs::cluster
