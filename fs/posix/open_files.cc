#include <fcntl.h>

#include "base/log.h"
#include "fs/core.h"
#include "fs/self_copy/local_contents.h"

namespace tierfs::fs {
namespace {

// A file with no more unchecksummed segments than this is checksummed before its close returns.
constexpr size_t kSegmentsChecksummedAtClose = 2;

bool Writes(int flags) { return (flags & O_ACCMODE) != O_RDONLY; }

// Drops the clean bytes that a change from outside has put in doubt.
void Freshen(placement::Engine& engine, Layout& layout, uint32_t epoch) {
  if (std::exchange(layout.epoch, epoch) == epoch) return;
  engine.buffer.DropClean(layout);
  layout.unsaved = true;
  // Their buckets come free only once that is recorded.
  if (!layout.retired.empty()) engine.hierarchy.Save(layout);
}

// Needs the layout's lock, unless it is new.
Opened Attach(Core& core, Txn& txn, Inode& inode, metad::LayoutPtr layout, bool writes, pid_t thread) {
  const placement::FilePolicy file_policy = core.engine.PolicyFor(txn, inode);
  core.engine.Apply(file_policy, *layout);
  if (writes) core.engine.SetTrigger(txn, inode, file_policy);
  ++layout->holds;
  ++inode.opens;
  if (writes) {
    if (inode.writers++ == 0) inode.writing = {.since = Clock::Now()};
    if (inode.attrs.size > 0) inode.Note(FileEvent::kOpenedAgain);
    core.pipelines.NoteChange(txn, inode);
  } else {
    core.self_copies.NoteOpen(inode, thread);
  }
  auto file = std::make_unique<OpenFile>(OpenFile{inode.id, writes, std::move(layout), file_policy});
  file->traced.thread = static_cast<uint32_t>(thread);  // FollowRewrite needs it too.
  if (core.recorder != nullptr) file->traced.name = trace::Recorder::NameOf(txn.PathOf(inode));
  const Opened opened{.entry = core.EntryOf(txn, inode), .file = file.get(), .lendable = true};
  const MutexLock lock(core.mutex);
  core.open_files[opened.file] = std::move(file);
  return opened;
}

void AddChecksums(placement::Engine& engine, const metad::LayoutPtr& layout) {
  engine.buffer.ShrinkTail(*layout);
  const size_t unchecksummed = layout->unchecksummed_segments.size();
  if (unchecksummed <= kSegmentsChecksummedAtClose || !engine.organizer.ChecksumLater(layout))
    engine.buffer.AddChecksums(*layout, unchecksummed);
}

// Returns whether that has to be committed.
bool NoteLastWriterGone(placement::Engine& engine, Txn& txn, Inode& inode) {
  const bool unflushed = inode.progress == Progress::kWriting;
  if (unflushed) txn.Edit(inode);
  inode.Note(FileEvent::kLastWriterGone);
  if (unflushed || inode.replacing || inode.attrs.size == 0) {
    engine.lifecycle.Deliver(txn, inode);
  } else if (inode.pending()) {
    engine.backlog.Changed(inode);
  }
  return unflushed;
}

}  // namespace

void Core::NoteUnused(Txn& txn, Inode& inode) {
  scratch.StartClock(txn, inode);
  if (inode.names.empty() && inode.pending()) engine.backlog.Changed(inode);
}

Result<metad::LayoutPtr> Core::CurrentLayout(InodeId id) {
  explorer.Revalidate(id);
  metad::LayoutPtr layout = TRY(engine.lifecycle.LayoutOf(id));
  const LayoutLock lock(layout->mutex);
  uint32_t epoch = 0;
  {
    Txn txn(engine.names);
    const Inode* inode = TRY(Current(txn, id));
    if (!inode->is_file() || inode->removed() || layout->dropped) return Error{ESTALE};
    engine.Apply(engine.PolicyFor(txn, *inode), *layout);
    epoch = inode->epoch;
  }
  Freshen(engine, *layout, epoch);
  engine.hierarchy.Save(*layout);
  return layout;
}

Result<Opened> CoreFileSystem::Create(const Caller& caller, InodeId parent, const std::string& name,
                                      mode_t mode, int flags) {
  const metad::Link link{parent, name};
  TRY(core_.PrepareToMake(link, S_IFREG));
  InodeId existing = metad::kNoFile;
  {
    Txn txn(core_.engine.names);
    existing = (flags & O_EXCL) != 0 ? metad::kNoFile : txn.GetDentry(link).want;
    if (existing == metad::kNoFile) {
      Inode* inode = TRY(core_.MakeInode(txn, caller, link, S_IFREG | (mode & ALLPERMS)));
      if (Writes(flags)) inode->Note(FileEvent::kBegun);
      const Opened opened =
          Attach(core_, txn, *inode, core_.engine.layouts.Add(inode->id), Writes(flags), caller.pid);
      if (Writes(flags)) core_.pipelines.NoteOpenFlags(txn, *inode, flags, /*created=*/true);
      core_.engine.lifecycle.Change(txn, *inode, 0);
      core_.prefetching.NoteOpen(*opened.file, caller.pid, flags | O_TRUNC);
      if (Writes(flags)) return opened;
      // No flush will come for a descriptor that only reads.
      txn.Stage();
      LogIfFailed(core_.engine.store.Commit());
      return opened;
    }
  }
  // Someone else made it since the kernel looked, so the kernel has not checked the caller's permissions.
  if (core_.kernel.attached()) return Error{ESTALE};
  return Open(caller, existing, flags);
}

Result<Opened> CoreFileSystem::Open(const Caller& caller, InodeId inode, int flags) {
  placement::Engine& engine = core_.engine;
  engine.activity.Note();
  if (Writes(flags)) TRY(engine.store.CheckRoom());
  if ((flags & O_TRUNC) != 0) core_.lending.Collect(inode);
  if (Writes(flags)) CatchUpBeforeWriting(core_, inode);
  core_.explorer.RevalidateContents(inode);
  if (Writes(flags) || (flags & O_TRUNC) != 0) TRY(core_.write_access.CheckContents(inode));
  if ((flags & O_TRUNC) != 0) TRY(core_.self_copies.AdmitEmptying(inode, caller.pid));
  const metad::LayoutPtr layout = TRY(engine.lifecycle.LayoutOf(inode));
  LayoutLock lock(layout->mutex);
  Opened opened;
  uint32_t epoch = 0;
  {
    Txn txn(engine.names);
    Inode* found = TRY(Core::Current(txn, inode));
    if (!found->is_file()) return Error{found->is_dir() ? EISDIR : EINVAL};
    if (layout->dropped || (found->removed() && found->former)) return Error{ESTALE};
    // The kernel would append at the old end. Now it looks the file up again.
    if (Writes(flags) && found->writers == 0 && std::exchange(found->grown, false) && core_.kernel.attached())
      return Error{ESTALE};
    opened = Attach(core_, txn, *found, layout, Writes(flags), caller.pid);
    if (Writes(flags)) core_.pipelines.NoteOpenFlags(txn, *found, flags, /*created=*/false);
    epoch = found->epoch;
  }
  Freshen(engine, *layout, epoch);
  opened.keep_cache = std::exchange(layout->opened_epoch, epoch) == epoch;
  layout->unsaved = layout->unsaved || !opened.keep_cache;
  if (!opened.keep_cache) core_.prefetching.NoteChange(inode);
  core_.prefetching.NoteOpen(*opened.file, caller.pid, flags);
  if ((flags & O_TRUNC) == 0) {
    lock.unlock();
    core_.self_copies.Protect(*this, caller, flags, opened);
    return opened;
  }

  const Result<> truncated = core_.Truncate(*layout, 0);
  lock.unlock();
  const Result<Entry> entry = truncated ? GetAttr(inode) : truncated.error();
  if (!entry) Release(opened.file);
  opened.entry = TRY(entry);
  return opened;
}

Result<> CoreFileSystem::Flush(OpenFile& file) {
  core_.lending.Recall(file);
  if (!file.writes) return {};
  placement::Engine& engine = core_.engine;
  {
    const LayoutLock lock(file.layout->mutex);
    AddChecksums(engine, file.layout);
    Txn txn(engine.names);
    Inode* inode = TRY(txn.Get(file.inode));
    // A shell closes one descriptor of a file that it redirects to before anything is written.
    const bool has_contents = file.layout->size > 0;
    const bool is_input = inode->scratch && core_.pipelines.Owes(inode->id);
    core_.pipelines.NoteClose(txn, *inode);
    // The kernel tells of the close of each copy of a descriptor, and of which was the last only afterwards.
    // Once that guess was wrong, it is left to the release.
    if (inode->progress == Progress::kWriting && !file.was_closed &&
        (has_contents || !(inode->replacing || is_input))) {
      txn.Edit(*inode).Note(FileEvent::kDescriptorClosed);
      file.was_closed = has_contents && (!inode->scratch || is_input);
      inode->writing.closed_at = file.was_closed ? Clock::Now() : Instant::max();
      // Another node tells of that itself: its release may be missing because it has died.
      if (file.was_closed && engine.hierarchy.far == nullptr) core_.write_saver.Note(file.layout);
    }
    if (has_contents) engine.lifecycle.Deliver(txn, *inode);
    engine.hierarchy.Save(*file.layout, txn);
  }
  return file.file_policy.writes_through() ? core_.LandInFull(*file.layout) : engine.store.Commit();
}

void CoreFileSystem::Release(OpenFile* file) {
  placement::Engine& engine = core_.engine;
  core_.lending.Recall(*file);
  core_.self_copies.Unprotect(*file);
  std::unique_ptr<OpenFile> owned;
  {
    const MutexLock lock(core_.mutex);
    owned = std::move(core_.open_files.extract(file).mapped());
  }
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
    if (commit) AddChecksums(engine, owned->layout);
    if (--layout.holds == 0) reader = std::move(layout.reader);
    Txn txn(engine.names);
    if (Inode* inode = txn.Find(owned->inode)) {
      if (!owned->writes) core_.self_copies.NoteRelease(*inode);
      if (commit) engine.lifecycle.Deliver(txn, *inode);
      if (owned->writes && --inode->writers == 0) {
        commit = NoteLastWriterGone(engine, txn, *inode) || commit;
        core_.write_saver.Forget(inode->id);
        inode->lent = false;
        superseded = engine.lifecycle.Supersede(txn, *inode);
        // After a kill, what it has replaced must not come back.
        commit = commit || txn.has_edits();
        core_.pipelines.NoteLastWriterGone(txn, *inode);
      }
      if (--inode->opens == 0) {
        engine.organizer.GatherLater(layout);
        core_.NoteUnused(txn, *inode);
        reap = inode->removed();
      }
      last_reader = inode->opens == (owned->writes ? 0 : inode->writers);
    }
    engine.hierarchy.Save(layout, txn);
  }
  if (last_reader) core_.prefetching.NoteLastClose(*owned);
  if (reap) engine.lifecycle.Reap(owned->inode);
  if (superseded != metad::kNoFile) engine.lifecycle.Reap(superseded);
  if (commit) LogIfFailed(engine.store.Commit());
  // Closing a backing file may wait.
  if (reader) AboutToBlock();
}

}  // namespace tierfs::fs
