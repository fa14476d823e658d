#include "fs/posix/opens.h"

#include <fcntl.h>

#include "base/log.h"

namespace tierfs::fs {
namespace {

bool Writes(int flags) { return (flags & O_ACCMODE) != O_RDONLY; }

// Drops the clean bytes that a change from outside has put in doubt.
void Freshen(const Opens::Parts& parts, Layout& layout, uint32_t epoch) {
  if (std::exchange(layout.epoch, epoch) == epoch) return;
  parts.buffer.DropClean(layout);
  layout.unsaved = true;
  // Their buckets come free only once that is recorded.
  if (!layout.retired.empty()) parts.hierarchy.Save(layout);
}

// Returns whether that has to be committed.
bool NoteLastWriterGone(const Opens::Parts& parts, Txn& txn, Inode& inode) {
  const bool unflushed = inode.progress() == Progress::kWriting;
  if (unflushed) txn.Edit(inode);
  inode.Note(FileEvent::kLastWriterGone);
  if (unflushed || inode.replacing() || inode.attrs.size == 0) {
    parts.lifecycle.Deliver(txn, inode);
  } else if (inode.pending()) {
    parts.backlog.Changed(inode);
  }
  return unflushed;
}

}  // namespace

// Needs the layout's lock, unless it is new.
Opened Opens::Attach(Txn& txn, Inode& inode, metad::LayoutPtr layout, pid_t thread, int flags, bool created) {
  const bool writes = Writes(flags);
  const placement::FilePolicy file_policy = parts_.policies.For(txn, inode);
  parts_.policies.Apply(file_policy, *layout);
  if (writes) parts_.policies.SetTrigger(txn, inode, file_policy);
  ++layout->holds;
  ++inode.opens;
  if (writes) {
    if (inode.writers++ == 0) inode.writing = {.since = Clock::Now()};
    if (inode.attrs.size > 0) inode.Note(FileEvent::kOpenedAgain);
    parts_.events.Publish(txn, inode,
                          {.kind = Happened::kOpenedForWriting, .flags = flags, .created = created});
  } else {
    parts_.self_copies.NoteOpen(inode, thread);
  }
  const auto file = std::make_shared<OpenFile>(OpenFile{inode.id, writes, std::move(layout), file_policy});
  file->traced.thread = static_cast<uint32_t>(thread);  // FollowRewrite needs it too.
  if (traced_) file->traced.name = trace::Recorder::NameOf(txn.PathOf(inode));
  parts_.open_files.Add(file);
  return {.entry = parts_.entries.Of(txn, inode), .file = file.get(), .lendable = true};
}

Result<metad::LayoutPtr> Opens::CurrentLayout(InodeId id) {
  parts_.explorer.Revalidate(id);
  metad::LayoutPtr layout = TRY(parts_.lifecycle.LayoutOf(id));
  const LayoutLock lock(layout->mutex);
  uint32_t epoch = 0;
  {
    Txn txn(parts_.names);
    const Inode* inode = TRY(CurrentInode(txn, id));
    if (!inode->is_file() || inode->removed() || layout->dropped) return Error{ESTALE};
    parts_.policies.Apply(parts_.policies.For(txn, *inode), *layout);
    epoch = inode->epoch;
  }
  Freshen(parts_, *layout, epoch);
  parts_.hierarchy.Save(*layout);
  return layout;
}

Result<Opened> Opens::Create(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                             int flags) {
  const metad::Link link{parent, name};
  TRY(parts_.naming.PrepareToMake(link, S_IFREG));
  InodeId existing = metad::kNoFile;
  {
    Txn txn(parts_.names);
    existing = (flags & O_EXCL) != 0 ? metad::kNoFile : txn.GetDentry(link).want;
    if (existing == metad::kNoFile) {
      Inode* inode = TRY(parts_.naming.MakeInode(txn, caller, link, S_IFREG | (mode & ALLPERMS)));
      if (Writes(flags)) inode->Note(FileEvent::kBegun);
      const Opened opened =
          Attach(txn, *inode, parts_.layouts.Add(inode->id), caller.pid, flags, /*created=*/true);
      parts_.lifecycle.Change(txn, *inode, 0);
      parts_.prefetching.NoteOpen(*opened.file, caller.pid, flags | O_TRUNC);
      if (Writes(flags)) return opened;
      // No flush will come for a descriptor that only reads.
      txn.Stage();
      LogIfFailed(parts_.store.Commit());
      return opened;
    }
  }
  // Someone else made it since the kernel looked, so the kernel has not checked the caller's permissions.
  if (parts_.kernel.attached()) return Error{ESTALE};
  return Open(caller, existing, flags);
}

Result<Opened> Opens::Open(const Caller& caller, InodeId inode, int flags) {
  parts_.activity.Note();
  if (Writes(flags)) TRY(parts_.store.CheckRoom());
  if ((flags & O_TRUNC) != 0) parts_.lending.Collect(inode);
  if (Writes(flags)) parts_.self_copies.CatchUpBeforeWriting(inode);
  parts_.explorer.RevalidateContents(inode);
  if (Writes(flags) || (flags & O_TRUNC) != 0) TRY(parts_.write_access.CheckContents(inode));
  if ((flags & O_TRUNC) != 0) TRY(parts_.self_copies.AdmitEmptying(inode, caller.pid));
  const metad::LayoutPtr layout = TRY(parts_.lifecycle.LayoutOf(inode));
  LayoutLock lock(layout->mutex);
  Opened opened;
  uint32_t epoch = 0;
  {
    Txn txn(parts_.names);
    Inode* found = TRY(CurrentInode(txn, inode));
    if (!found->is_file()) return Error{found->is_dir() ? EISDIR : EINVAL};
    if (layout->dropped || (found->removed() && found->former)) return Error{ESTALE};
    // The kernel would append at the old end. Now it looks the file up again.
    if (Writes(flags) && found->writers == 0 && std::exchange(found->grown, false) &&
        parts_.kernel.attached())
      return Error{ESTALE};
    opened = Attach(txn, *found, layout, caller.pid, flags, /*created=*/false);
    epoch = found->epoch;
  }
  Freshen(parts_, *layout, epoch);
  opened.keep_cache = std::exchange(layout->opened_epoch, epoch) == epoch;
  layout->unsaved = layout->unsaved || !opened.keep_cache;
  if (!opened.keep_cache) parts_.prefetching.NoteChange(inode);
  parts_.prefetching.NoteOpen(*opened.file, caller.pid, flags);
  if ((flags & O_TRUNC) == 0) {
    lock.unlock();
    parts_.self_copies.Protect(parts_.metadata, caller, flags, opened);
    return opened;
  }

  const Result<> truncated = parts_.changes.Truncate(*layout, 0);
  lock.unlock();
  const Result<Entry> entry = truncated ? parts_.metadata.GetAttr(inode) : truncated.error();
  if (!entry) Release(opened.file);
  opened.entry = TRY(entry);
  return opened;
}

Result<> Opens::Flush(OpenFile& file) {
  if (!file.writes) return {};
  {
    const LayoutLock lock(file.layout->mutex);
    parts_.writer.Seal(file.layout);
    Txn txn(parts_.names);
    Inode* inode = TRY(txn.Get(file.inode));
    // A shell closes one descriptor of a file that it redirects to before anything is written.
    const bool has_contents = file.layout->size > 0;
    const bool is_input = inode->scratch && inode->awaited;
    parts_.events.Publish(txn, *inode, {Happened::kClosing});
    // The kernel tells of the close of each copy of a descriptor, and of which was the last only afterwards.
    // Once that guess was wrong, it is left to the release.
    if (inode->progress() == Progress::kWriting && !file.was_closed &&
        (has_contents || !(inode->replacing() || is_input))) {
      txn.Edit(*inode).Note(FileEvent::kDescriptorClosed);
      file.was_closed = has_contents && (!inode->scratch || is_input);
      inode->writing.closed_at = file.was_closed ? Clock::Now() : Instant::max();
      // Another node tells of that itself: its release may be missing because it has died.
      if (file.was_closed && parts_.hierarchy.far == nullptr) parts_.write_saver.Note(file.layout);
    }
    if (has_contents) parts_.lifecycle.Deliver(txn, *inode);
    parts_.hierarchy.Save(*file.layout, txn);
  }
  return parts_.store.Commit();
}

void Opens::Release(OpenFile* file) {
  parts_.self_copies.Unprotect(*file);
  const std::shared_ptr<OpenFile> owned = parts_.open_files.Take(file);
  Layout& layout = *owned->layout;
  std::shared_ptr<tiers::BackingFile> reader;
  bool commit = false;
  bool reap = false;
  bool last_reader = false;
  InodeId superseded = metad::kNoFile;
  {
    const LayoutLock lock(layout.mutex);
    // Pages of a shared mapping arrive after the flush.
    commit = owned->writes && (layout.unsaved || !layout.unsaved_segments.empty());
    if (commit) parts_.writer.Seal(owned->layout);
    if (--layout.holds == 0) reader = std::move(layout.reader);
    Txn txn(parts_.names);
    if (Inode* inode = txn.Find(owned->inode)) {
      if (!owned->writes) parts_.self_copies.NoteRelease(*inode);
      if (commit) parts_.lifecycle.Deliver(txn, *inode);
      if (owned->writes && --inode->writers == 0) {
        commit = NoteLastWriterGone(parts_, txn, *inode) || commit;
        parts_.write_saver.Forget(inode->id);
        inode->lent = false;
        superseded = parts_.versions.Supersede(txn, *inode);
        // After a kill, what it has replaced must not come back.
        commit = commit || txn.has_edits();
        parts_.events.Publish(txn, *inode, {Happened::kLastWriterGone});
      }
      if (--inode->opens == 0) {
        parts_.organizer.GatherLater(layout);
        parts_.changes.NoteUnused(txn, *inode);
        reap = inode->removed();
      }
      last_reader = inode->opens == (owned->writes ? 0 : inode->writers);
    }
    parts_.hierarchy.Save(layout, txn);
  }
  if (last_reader) parts_.prefetching.NoteLastClose(*owned);
  if (reap) parts_.lifecycle.Reap(owned->inode);
  if (superseded != metad::kNoFile) parts_.lifecycle.Reap(superseded);
  if (commit) LogIfFailed(parts_.store.Commit());
  // Closing a backing file may wait.
  if (reader) AboutToBlock();
}

}  // namespace tierfs::fs
