#include <fcntl.h>

#include "base/log.h"
#include "fs/core.h"
#include "fs/self_copy/local_contents.h"

namespace tierfs::fs {
namespace {

// A file with no more unsealed segments than this is checksummed before its close returns.
constexpr size_t kSegmentsSealedAtClose = 2;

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
Opened Attach(Core& core, Txn& txn, Node& node, metad::LayoutPtr layout, bool writes, pid_t thread) {
  const placement::Treatment treatment = core.engine.Treat(txn, node);
  core.engine.Apply(treatment, *layout);
  if (writes) core.engine.SetTrigger(txn, node, treatment);
  ++layout->holds;
  ++node.opens;
  if (writes) {
    if (node.writers++ == 0) node.writing = {.since = Clock::now()};
    // The last release may be on its way yet.
    if (node.progress == Progress::kFlushed && node.attrs.size > 0) node.progress = Progress::kClosed;
    core.pipelines.NoteChange(txn, node);
  } else {
    core.self_copies.NoteOpen(node, thread);
  }
  auto file = std::make_unique<OpenFile>(OpenFile{node.id, writes, std::move(layout), treatment});
  file->traced.thread = static_cast<uint32_t>(thread);  // FollowRewrite needs it too.
  if (core.recorder != nullptr) file->traced.name = trace::Recorder::NameOf(txn.PathOf(node));
  const Opened opened{.entry = core.EntryOf(txn, node), .file = file.get(), .lendable = true};
  const std::lock_guard lock(core.mutex);
  core.open_files[opened.file] = std::move(file);
  return opened;
}

void Seal(placement::Engine& engine, const metad::LayoutPtr& layout) {
  engine.buffer.ShrinkTail(*layout);
  const size_t unsealed = layout->unsealed_segments.size();
  if (unsealed <= kSegmentsSealedAtClose || !engine.organizer.SealLater(layout))
    engine.buffer.Seal(*layout, unsealed);
}

// Returns whether that has to be committed.
bool NoteLastWriterGone(placement::Engine& engine, Txn& txn, Node& node) {
  const bool unflushed = node.progress == Progress::kWriting;
  if (unflushed) txn.Edit(node);
  node.progress = std::max(node.progress, Progress::kClosed);
  if (unflushed || node.replacing || node.attrs.size == 0) {
    engine.lifecycle.Deliver(txn, node);
  } else if (node.pending()) {
    engine.backlog.Changed(node);
  }
  return unflushed;
}

}  // namespace

void Core::NoteUnused(Txn& txn, Node& node) {
  scratch.StartClock(txn, node);
  if (node.names.empty() && node.pending()) engine.backlog.Changed(node);
}

Result<metad::LayoutPtr> Core::CurrentLayout(NodeId id) {
  explorer.Revalidate(id);
  metad::LayoutPtr layout = TRY(engine.lifecycle.LayoutOf(id));
  const LayoutLock lock(layout->mutex);
  uint32_t epoch = 0;
  {
    Txn txn(engine.names);
    const Node* node = TRY(Current(txn, id));
    if (!node->is_file() || node->removed() || layout->dropped) return Error{ESTALE};
    engine.Apply(engine.Treat(txn, *node), *layout);
    epoch = node->epoch;
  }
  Freshen(engine, *layout, epoch);
  engine.hierarchy.Save(*layout);
  return layout;
}

Result<Opened> CoreFileSystem::Create(const Caller& caller, NodeId parent, const std::string& name,
                                      mode_t mode, int flags) {
  const metad::Link link{parent, name};
  TRY(core_.PrepareToMake(link, S_IFREG));
  NodeId existing = metad::kNoFile;
  {
    Txn txn(core_.engine.names);
    existing = (flags & O_EXCL) != 0 ? metad::kNoFile : txn.GetSlot(link).want;
    if (existing == metad::kNoFile) {
      Node* node = TRY(core_.MakeNode(txn, caller, link, S_IFREG | (mode & ALLPERMS)));
      if (Writes(flags)) node->progress = Progress::kWriting;
      const Opened opened =
          Attach(core_, txn, *node, core_.engine.layouts.Add(node->id), Writes(flags), caller.pid);
      if (Writes(flags)) core_.pipelines.NoteOpenFlags(txn, *node, flags, /*created=*/true);
      core_.engine.lifecycle.Change(txn, *node, 0);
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

Result<Opened> CoreFileSystem::Open(const Caller& caller, NodeId node, int flags) {
  placement::Engine& engine = core_.engine;
  engine.activity.Note();
  if (Writes(flags)) TRY(engine.store.CheckRoom());
  if ((flags & O_TRUNC) != 0) core_.lending.Collect(node);
  if (Writes(flags)) CatchUpBeforeWriting(core_, node);
  core_.explorer.RevalidateContents(node);
  if (Writes(flags) || (flags & O_TRUNC) != 0) TRY(core_.write_access.CheckContents(node));
  if ((flags & O_TRUNC) != 0) TRY(core_.self_copies.AdmitEmptying(node, caller.pid));
  const metad::LayoutPtr layout = TRY(engine.lifecycle.LayoutOf(node));
  LayoutLock lock(layout->mutex);
  Opened opened;
  uint32_t epoch = 0;
  {
    Txn txn(engine.names);
    Node* found = TRY(Core::Current(txn, node));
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
  if (!opened.keep_cache) core_.prefetching.NoteChange(node);
  core_.prefetching.NoteOpen(*opened.file, caller.pid, flags);
  if ((flags & O_TRUNC) == 0) {
    lock.unlock();
    core_.self_copies.Protect(*this, caller, flags, opened);
    return opened;
  }

  const Result<> truncated = core_.Truncate(*layout, 0);
  lock.unlock();
  const Result<Entry> entry = truncated ? GetAttr(node) : truncated.error();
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
    Seal(engine, file.layout);
    Txn txn(engine.names);
    Node* node = TRY(txn.Get(file.node));
    // A shell closes one descriptor of a file that it redirects to before anything is written.
    const bool has_contents = file.layout->size > 0;
    const bool replaces = node->replacing || (node->scratch && core_.pipelines.Owes(node->id));
    core_.pipelines.NoteClose(txn, *node);
    if (node->progress == Progress::kWriting && (has_contents || !replaces))
      txn.Edit(*node).progress = Progress::kFlushed;
    if (has_contents) engine.lifecycle.Deliver(txn, *node);
    engine.hierarchy.Save(*file.layout, txn);
  }
  return file.treatment.writes_through() ? core_.LandInFull(*file.layout) : engine.store.Commit();
}

void CoreFileSystem::Release(OpenFile* file) {
  placement::Engine& engine = core_.engine;
  core_.lending.Recall(*file);
  core_.self_copies.Unprotect(*file);
  std::unique_ptr<OpenFile> owned;
  {
    const std::lock_guard lock(core_.mutex);
    owned = std::move(core_.open_files.extract(file).mapped());
  }
  Layout& layout = *owned->layout;
  std::shared_ptr<tiers::BackingFile> reader;
  bool commit = false;
  bool reap = false;
  bool last_reader = false;
  NodeId superseded = metad::kNoFile;
  {
    const LayoutLock lock(layout.mutex);
    // Pages of a shared mapping arrive after the flush.
    commit = owned->writes && (layout.unsaved || !layout.unsaved_segments.empty());
    if (commit) Seal(engine, owned->layout);
    if (--layout.holds == 0) reader = std::move(layout.reader);
    Txn txn(engine.names);
    if (Node* node = txn.Find(owned->node)) {
      if (!owned->writes) core_.self_copies.NoteRelease(*node);
      if (commit) engine.lifecycle.Deliver(txn, *node);
      if (owned->writes && --node->writers == 0) {
        commit = NoteLastWriterGone(engine, txn, *node) || commit;
        core_.write_saver.Forget(node->id);
        node->lent = false;
        superseded = engine.lifecycle.Supersede(txn, *node);
        core_.pipelines.NoteLastWriterGone(txn, *node);
      }
      if (--node->opens == 0) {
        engine.organizer.GatherLater(layout);
        core_.NoteUnused(txn, *node);
        reap = node->removed();
      }
      last_reader = node->opens == (owned->writes ? 0 : node->writers);
    }
    engine.hierarchy.Save(layout, txn);
  }
  if (last_reader) core_.prefetching.NoteLastClose(*owned);
  if (reap) engine.lifecycle.Reap(owned->node);
  if (superseded != metad::kNoFile) engine.lifecycle.Reap(superseded);
  if (commit) LogIfFailed(engine.store.Commit());
  // Closing a backing file may wait.
  if (reader) AboutToBlock();
}

}  // namespace tierfs::fs
