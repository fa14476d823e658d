
#include "base/env/thread.h"
#include "base/log.h"
#include "cluster/client/node_file_system.h"

namespace tierfs::cluster {
namespace {

// The kernel tells of an open file's last close a moment after that has returned.
constexpr Duration kLateUnlockPatience = std::chrono::milliseconds(100);
constexpr Duration kRetryLockAfter = std::chrono::milliseconds(5);

}  // namespace

Result<std::optional<fs::Lock>> NodeFileSystem::TestLock(fs::OpenFile& file, const fs::Lock& lock) {
  return Call(rpc_, OwnerOf(file.inode, rpc_.size()), kTestLock, file.inode, lock);
}

Result<> NodeFileSystem::SetLock(fs::OpenFile& file, const fs::Lock& lock, bool waits) {
  Handle& handle = HandleOf(file);
  Draft& draft = *handle.draft;
  const bool unlocks = lock.type == fs::Lock::Type::kUnlock;
  if (!unlocks) draft.was_locked = handle.has_locked = true;
  if (draft.was_locked && draft.pages.watched) pages_.Collect(draft);
  LogIfFailed(ClaimPages(handle));
  // Whoever gets the lock next must see what was written under it. A failure must not keep it from them.
  Result<> shown = Show(draft);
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

Result<> NodeFileSystem::ClaimPages(Handle& handle) {
  if (handle.has_claim || !handle.draft->was_locked || !handle.draft->pages.written) return {};
  if (TRY(Call(rpc_, OwnerOf(handle.inode, rpc_.size()), kClaimPages, handle.inode, handle.number)))
    handle.has_claim = true;
  return {};
}

Result<> NodeFileSystem::EndLocks(const Handle& handle) {
  if (!handle.has_locked && !handle.has_claim) return {};
  // The mapping may tell of what is in other files, as an index does, and the next node will believe it.
  if (handle.has_claim) LogIfFailed(PublishEach(drafts_.All()));
  return Call(rpc_, OwnerOf(handle.inode, rpc_.size()), kEndLocks, handle.inode, handle.number);
}

}  // namespace tierfs::cluster
