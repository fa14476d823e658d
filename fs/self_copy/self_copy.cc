#include "fs/self_copy/self_copy.h"

#include <fmt/core.h>

#include <csignal>

#include "base/env/thread.h"
#include "base/log.h"
#include "fs/client/open_file.h"
#include "fs/self_copy/local_contents.h"

namespace tierfs::fs {
namespace {

using metad::Inode;
using metad::Link;

// A mover removes its source once it has closed it and given the copy its attributes.
constexpr Duration kRemovalWithin = std::chrono::seconds(2);
constexpr Duration kLookForMoverEvery = std::chrono::milliseconds(10);
// An open that meets a change is tried once more, at once, and must not meet another.
constexpr Duration kOpenRetriedWithin = std::chrono::milliseconds(50);

bool IsAllLanded(const Inode& inode) {
  return inode.is_file() && inode.published() && !inode.intent && inode.writers == 0 &&
         (inode.changes & metad::kData) == 0;
}

}  // namespace

SelfCopies::SelfCopies(const Parts& parts, const VolumeOptions& options)
    : parts_(parts),
      guard_(options),
      watches_reads_(options.mountpoint != options.backing),
      leases_(guard_, {parts_.tree.root(),
                       [this](const std::string& path, const std::string& message) {
                         metad::Txn(parts_.names).AddNotice({path, message});
                       },
                       [this](const std::string& backing_path) {
                         return parts_.policies.rules().For(backing_path, false).revalidate;
                       }}),
      reads_(kMostReads) {
  parts_.tree.before_naming = [this](metad::FileId id) {
    AwaitRemovalOfSource(id);
    leases_.Expose(id);
  };
}

Result<> SelfCopies::RefuseIfDoomed(MetadataService& file_system, pid_t pid, const Entry& entry) {
  return guard_.Check(file_system, pid, entry.attr.st_mode, [&] { return Locate(entry.inode); });
}

GuardedFile SelfCopies::Locate(metad::FileId id) { return LocateToGuard(parts_.names, id); }

void SelfCopies::Protect(MetadataService& file_system, const Caller& caller, int flags,
                         const Opened& opened) {
  const OpenFile& file = *opened.file;
  const auto make = [&] {
    return std::make_unique<LocalContents>(parts_.names, parts_.reader, parts_.bases,
                                           parts_.hierarchy.segment_bytes(), file.layout);
  };
  leases_.Protect(file_system, caller, flags, opened, make, [&] { return Locate(file.inode); });
}

Result<> SelfCopies::AdmitEmptying(metad::FileId id, pid_t thread) {
  if (!needed() || thread <= 0) return {};
  bool in_place = false;
  bool lands_at_close = false;
  {
    metad::Txn txn(parts_.names);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || inode->names.empty() || inode->attrs.size == 0 ||
        txn.GetDentry(inode->names.front()).have == metad::kNoFile)
      return {};
    in_place = inode->published() && !parts_.versions.CanBeReplaced(txn, *inode);
    lands_at_close = parts_.policies.For(txn, *inode).writes_through();
  }
  const GuardedFile file = Locate(id);
  if (!guard_.ReadsBackingPath(thread, file)) return {};
  const bool may_remove = !CopyGuard::OnlyCopies(thread);
  if (in_place || (lands_at_close && may_remove))
    return Error{EBUSY,
                 fmt::format("{} was about to be copied onto itself from the backing directory", file.path)};
  const MutexLock lock(mutex_);
  movers_.Trim([](pid_t) { return false; });
  if (may_remove) movers_.Insert(id, thread);
  return {};
}

void SelfCopies::AwaitRemovalOfSource(metad::FileId id) {
  if (!needed()) return;
  pid_t mover = 0;
  if (const MutexLock lock(mutex_); const pid_t* found = movers_.Find(id)) mover = *found;
  if (mover == 0) return;
  Duration idle{};
  {
    metad::Txn txn(parts_.names);
    const Inode* inode = txn.Find(id);
    // Whoever still has it open is waiting for this landing.
    if (inode == nullptr || inode->writers > 0) return;
    idle = std::chrono::seconds(
        std::clamp<int64_t>(Timestamp::Now().seconds - inode->attrs.ctime.seconds - 1, 0, 60));
  }
  const Instant give_up_at = Clock::Now() + kRemovalWithin - idle;
  while (kill(mover, 0) == 0 && Clock::Now() < give_up_at) SleepFor(kLookForMoverEvery);
  const MutexLock lock(mutex_);
  movers_.Erase(id);
}

// A refresh drops what is cached of a young file, and takes someone else's change as seen by the job. So
// there is one only if the backing file is other than `known`, and has the size that was read.
void SelfCopies::RefreshIfCopied(const metad::Link& link, const metad::Validator& known, bool fresh) {
  const Result<std::optional<struct stat>> attr = parts_.tree.Stat(link, fresh);
  if (!attr || !*attr) return;
  Inode found;
  found.backing_links = {link};
  found.validator = parts_.tree.ValidatorOf(**attr);
  found.touched_at = Clock::Now();
  if (!found.validator.SameContents(known) && IsFreshCopy(link, found))
    LogIfFailed(parts_.reconciler.Refresh(link));
}

void SelfCopies::CatchUpBeforeLookup(const metad::Link& link) {
  if (!needed() || !WasJustRead(link)) return;
  metad::Validator known;
  {
    metad::Txn txn(parts_.names);
    const Inode* inode = txn.Find(txn.GetDentry(link).want);
    if (inode == nullptr || !inode->racy || inode->touched_at == Instant() || !IsAllLanded(*inode)) return;
    known = inode->validator;
  }
  RefreshIfCopied(link, known, /*fresh=*/true);
}

void SelfCopies::CatchUpBeforeWriting(InodeId id) {
  if (!needed()) return;
  metad::Link link;
  metad::Validator known;
  {
    metad::Txn txn(parts_.names);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || inode->names.empty() || !IsAllLanded(*inode) ||
        Clock::Now() < inode->touched_at + kOpenRetriedWithin)
      return;
    link = inode->names.front();
    known = inode->validator;
  }
  if (WasJustRead(link)) RefreshIfCopied(link, known, /*fresh=*/true);
}

void SelfCopies::CatchUpBeforeRemoving(const metad::Link& link) {
  if (!WasJustRead(link)) return;
  const metad::Dentry dentry = metad::Txn(parts_.names).GetDentry(link);
  // A move gives its copy the old mtime, so only the ctime may tell. The mover is on this node, so the
  // backing file system's cache has that.
  if (dentry.have != metad::kNoFile && dentry.have == dentry.want) RefreshIfCopied(link, {}, /*fresh=*/false);
}

void SelfCopies::NoteOpen(const Inode& inode, pid_t thread) {
  // A mover removes the destination first, and the file may have lost its name to that already.
  if (!watches_reads_ || (inode.names.empty() && !inode.former)) return;
  const MutexLock lock(mutex_);
  readers_.Trim([](Timestamp) { return false; });
  if (needed() && thread > 0 && readers_.Find(thread) == nullptr) readers_.Insert(thread, Timestamp::Now());
  reads_.Trim([](const Read&) { return false; });
  reads_.Insert(inode.names.empty() ? *inode.former : inode.names.front(), {.file = inode.id,
                                                                            .thread = thread,
                                                                            .size = inode.attrs.size,
                                                                            .began = Clock::Now(),
                                                                            .opened = Timestamp::Now()});
}

// However slow the mover is, it looks its source up just before it removes it.
void SelfCopies::NoteLookup(const Link& link, pid_t thread) {
  if (!watches_reads_) return;
  const MutexLock lock(mutex_);
  looked_up_.Trim([](Timestamp) { return false; });
  if (const Timestamp* since = readers_.Find(thread)) {
    looked_up_.Insert(link, *since);
  } else {
    looked_up_.Erase(link);
  }
  Read* read = reads_.Find(link);
  if (read != nullptr && thread > 0 && read->thread == thread)
    read->expires = std::max(read->expires, Clock::Now() + kRemovalWithin);
}

void SelfCopies::NoteRelease(const Inode& inode) {
  if (!watches_reads_) return;
  const MutexLock lock(mutex_);
  for (const Link* link :
       {inode.names.empty() ? nullptr : &inode.names.front(), inode.former ? &*inode.former : nullptr}) {
    Read* read = link == nullptr ? nullptr : reads_.Find(*link);
    if (read == nullptr || read->file != inode.id) continue;
    read->expires = Clock::Now() + kRemovalWithin;
  }
}

void SelfCopies::NoteNaming(const Link& link) {
  if (!watches_reads_) return;
  const MutexLock lock(mutex_);
  reads_.Erase(link);
}

bool SelfCopies::WasJustRead(const Link& link) {
  if (!watches_reads_) return false;
  const MutexLock lock(mutex_);
  const Read* read = reads_.Find(link);
  return read != nullptr && Clock::Now() <= read->expires;
}

bool SelfCopies::IsFreshCopy(const Link& link, const Inode& inode) {
  if (!watches_reads_) return false;
  const MutexLock lock(mutex_);
  const Read* read = reads_.Find(link);
  if (read == nullptr || Clock::Now() > read->expires || !inode.HasBackingLink(link)) return false;
  if (inode.touched_at < read->began || (inode.changes & metad::kData) != 0 ||
      inode.validator.size != read->size)
    return false;
  // Some file systems keep whole seconds.
  return inode.validator.ctime.seconds + 1 >= read->opened.seconds;
}

bool SelfCopies::IsCopyInsideItsSource(metad::Txn& txn, const Link& link, const Inode& inode) {
  if (!watches_reads_ || inode.touched_at == Instant() || inode.pending()) return false;
  {
    const MutexLock lock(mutex_);
    const Timestamp* reading_since = looked_up_.Find(link);
    if (reading_since == nullptr || inode.validator.ctime.seconds + 1 < reading_since->seconds) return false;
  }
  const Inode* inner = txn.Find(link.parent);
  for (const Inode* outer = nullptr; inner != nullptr && !inner->names.empty(); inner = outer) {
    outer = txn.Find(inner->names.front().parent);
    const bool named_alike =
        outer != nullptr && !outer->names.empty() && outer->names.front().name == inner->names.front().name;
    if (named_alike && inner->touched_at != Instant()) return true;
  }
  return false;
}

}  // namespace tierfs::fs
