#include "placement/writeback/data_landing.h"

#include <fcntl.h>

#include <ranges>

#include "base/env/parallel.h"
#include "base/env/thread.h"
#include "placement/cache/segment_edit.h"
#include "placement/reading/reader.h"
#include "placement/writeback/crossing.h"
#include "placement/writeback/first_mode.h"
#include "placement/writeback/transfer.h"
#include "placement/writeback/write_stream.h"

namespace tierfs::placement {
namespace {

// The backing file is gone, so whatever the tiers hold of it has to land again.
void MarkAllDirty(Hierarchy& hierarchy, Layout& layout) {
  for (auto next = layout.segments.begin(); next != layout.segments.end();) {
    SegmentEdit segment(hierarchy, layout, (next++)->first);
    if (segment->dirty != segment->live.valid) segment->synced = false;
    segment->dirty = segment->live.valid;
  }
  // A node may drop at any time what it was told has landed.
  Buffer::DetachLanded(layout);
}

// The backing file is gone. What the tiers do not hold of it is lost, unless it can be salvaged.
void LoseBase(Hierarchy& hierarchy, Layout& layout, bool salvages) {
  MarkAllDirty(hierarchy, layout);
  const RangeSet gone = AllUncached(layout, hierarchy.segment_bytes());
  if (salvages && !gone.empty()) return;
  layout.lost.Add(gone);
  layout.base_size = 0;
  layout.holes.Clear();
  layout.reader.reset();
  layout.unsaved = true;
}

// By writes in `bypass` mode.
void NoteGrowthPastTiers(Txn& txn, Inode& inode, const Layout& layout) {
  if (inode.attrs.size >= layout.size) return;
  inode.attrs.allocated_bytes += layout.size - inode.attrs.size;
  txn.Edit(inode).attrs.size = layout.size;
}

// Finds damage before a file is changed in place, in all that an earlier daemon left.
Result<> CheckInherited(Hierarchy& hierarchy, Layout& layout) {
  for (const uint64_t index : std::vector(layout.dirty_segments.begin(), layout.dirty_segments.end())) {
    const Segment& segment = layout.segments.at(index);
    if (segment.live.run == hierarchy.run()) continue;
    const Result<> loaded =
        Pieces(hierarchy).Load(segment.live, segment.dirty.Span(), hierarchy.scratch().Take()->data());
    if (loaded.code() == kDamaged) {
      Mover(hierarchy).Damaged(layout, index);
    } else {
      TRY(loaded);
    }
  }
  return {};
}

}  // namespace

// Where scratch that has no backing link yet gets one: as near to the top of its device as we may write,
// where it is in no directory's way.
Result<std::optional<FileId>> DataLanding::SwapParent() const {
  std::vector<FileId> above;
  {
    Txn txn(parts_.names);
    const Inode* inode = TRY(txn.Get(job_.file));
    if (!inode->scratch || inode->has_role() || inode->in_backing()) return std::optional<FileId>();
    const Inode* dir = txn.Find(inode->lane());
    for (; dir != nullptr && (above.empty() || dir->validator.device == inode->validator.device);
         dir = txn.Find(dir->lane())) {
      if (dir->in_backing()) above.push_back(dir->id);
      if (dir->id == kRootId) break;
    }
  }
  if (above.empty()) above.push_back(kRootId);
  for (const FileId directory : std::views::reverse(above)) {
    const int refusal = TRY(TRY(parts_.tree.Dir(directory))->WriteRefusal("."));
    if (refusal != EROFS && refusal != EACCES && refusal != EPERM) return std::optional(directory);
  }
  return Explained(ENOSPC,
                   "scratch has filled the tiers, and no directory above it is writable; give larger tiers");
}

Result<Stop> DataLanding::Land() {
  const std::optional<FileId> swap_parent = TRY(SwapParent());
  const LayoutPtr held = TRY(lifecycle_.LayoutOf(job_.file));
  Layout& layout = *held;
  LayoutLock lock(layout.mutex);
  bool in_backing = false;
  bool published = false;
  bool salvages = false;
  {
    Txn txn(parts_.names);
    const Inode* inode = TRY(txn.Get(job_.file));
    if (inode->in_backing() && (inode->changes & metad::kData) == 0) return Stop();
    in_backing = inode->in_backing();
    published = inode->published();
    salvages = inode->former.has_value();
  }
  if (published) TRY(CheckInherited(parts_.hierarchy, layout));
  if (!in_backing && layout.base_size > 0) LoseBase(parts_.hierarchy, layout, salvages);
  if (!layout.lost.empty()) return GiveUpLost(layout);

  Link backing_link;
  {
    Txn txn(parts_.names);
    Inode* inode = TRY(txn.Get(job_.file));
    const bool doomed = inode->removed() && !inode->has_role() && (published || inode->opens == 0);
    if (inode->rewritten() || inode->in_backing() != in_backing || doomed ||
        (inode->scratch && !in_backing && !inode->has_role() && !swap_parent))
      return Error{EAGAIN};
    const FileId parent = inode->has_role()
                              ? inode->home.parent
                              : (inode->scratch ? swap_parent : std::nullopt).value_or(inode->lane());
    if (in_backing) {
      backing_link = inode->backing_links.front();
      if (Stop stop = plans_.AwaitEntry(txn, *inode, backing_link)) return stop;
    } else if (bundles_.Admit(txn, *inode)) {
      backing_link = inode->names.front();
    } else {
      if (Stop stop = plans_.AwaitParent(txn, *inode, parent, false)) return stop;
      backing_link = txn.NewHiddenLink(parent);
    }
    txn.SetIntent(*inode, in_backing ? Intent{.kind = Intent::Kind::kWrite}
                                     : Intent{.kind = Intent::Kind::kCreate, .to = backing_link});
    inode->changes |= metad::kData | metad::kTimes;
    // Opening it may mean changing its mode for a moment.
    if (in_backing && (inode->attrs.mode & S_IWUSR) == 0 && parts_.tree.Owns(*inode))
      inode->changes |= metad::kMode;
    parts_.hierarchy.Save(layout, txn);
  }
  const bool bundled = !in_backing && !backing_link.hidden();
  std::optional<Transfer> transfer(std::in_place, parts_, layout);
  std::optional<WriteStream> stream;
  if (published) stream.emplace(layout);
  lock.unlock();

  TRY(parts_.names.store().Sync());
  if (!in_backing) TRY(parts_.tree.LearnXattrs(job_.file));
  const tiers::BackingFile file =
      TRY(in_backing ? OpenInPlace(backing_link) : CreateFile(layout, backing_link));
  const struct stat before = TRY(file.Stat());
  TRY(transfer->Write(file, before.st_size, published));
  if (stream && *stream) TRY(Stream(*stream, layout, {file, backing_link, before.st_ino}, transfer));
  if (!published) AwaitNextSecond(before);
  const auto plan = TRY(attributes_.Set(before, [&](const auto& update) { return file.SetAttrs(update); }));
  TRY(file.Sync());
  const struct stat landed = TRY(file.Stat());
  if (backing_link.hidden()) steps_.NoteWritten(backing_link);

  const LayoutLock relock(layout.mutex);  // It ends before the transfer does.
  if (transfer) TRY(transfer->Commit());
  Txn txn(parts_.names);
  Inode* inode = TRY(txn.Get(job_.file));
  if (!layout.dirty()) inode->changes &= ~metad::kData;
  NoteGrowthPastTiers(txn, *inode, layout);
  if (bundled) txn.AddBackingLink(*inode, backing_link);
  attributes_.Settle(txn, *inode, plan, landed);
  if (bundled) txn.IndexLinked(*inode);
  parts_.hierarchy.Save(layout, txn);
  return Stop();
}

Result<> DataLanding::Stream(WriteStream& stream, Layout& layout, const OpenBacking& backing,
                             std::optional<Transfer>& transfer) {
  for (;;) {
    const struct stat written = TRY(SyncUnderName(backing));
    LayoutLock lock(layout.mutex);
    TRY(transfer->Commit());
    {
      Txn txn(parts_.names);
      Inode* inode = TRY(txn.Get(job_.file));
      NoteGrowthPastTiers(txn, *inode, layout);
      steps_.RenewValidator(txn, *inode, written);
      parts_.hierarchy.Save(layout, txn);
    }
    lock.unlock();
    transfer.reset();
    TRY(parts_.names.store().Sync());
    parts_.hierarchy.Collect();
    lock.lock();
    const bool more = stream.Next(lock);
    lock.unlock();
    TRY(CheckUnchanged(layout, backing.link, written));
    lock.lock();
    if (!more || !layout.lost.empty() || parts_.backlog.stopping()) return {};
    if (Txn txn(parts_.names); TRY(txn.Get(job_.file))->rewritten() || txn.Find(job_.file)->removed())
      return {};
    transfer.emplace(parts_, layout);
    lock.unlock();
    TRY(transfer->Write(backing.file, written.st_size, /*published=*/true));
  }
}

// Returns what its name then leads to. EAGAIN if that is no longer this file.
Result<struct stat> DataLanding::SyncUnderName(const OpenBacking& backing) {
  const DirPtr dir = TRY(parts_.tree.Dir(backing.link.parent));
  Result<> synced;
  Result<struct stat> named = Error{ENOENT};
  ForEachInParallel(2, parts_.tree.local() ? 1 : 2, [&](size_t task) {
    if (task == 0) synced = backing.file.Sync();
    if (task == 1) named = dir->FreshStat(backing.link.name);
  });
  TRY(synced);
  return named && named->st_ino == backing.ino ? named : Error{EAGAIN};
}

// EAGAIN if someone else has changed the backing file since a writer was let go.
Result<> DataLanding::CheckUnchanged(Layout& layout, const Link& backing_link, const struct stat& written) {
  const Result<struct stat> now = TRY(parts_.tree.Dir(backing_link.parent))->FreshStat(backing_link.name);
  if (now && parts_.tree.ValidatorOf(*now).SameContents(parts_.tree.ValidatorOf(written))) return {};
  const LayoutLock lock(layout.mutex);
  Txn txn(parts_.names);
  Inode* inode = TRY(txn.Get(job_.file));
  if (!layout.dirty() && !inode->rewritten()) txn.Edit(*inode).changes &= ~metad::kData;
  steps_.CloseIntent(txn, *inode);
  return Error{EAGAIN};
}

// Where times are whole seconds, a file that takes its name in the second of its mtime could be changed
// unseen, and its copy in the tiers could not be trusted.
void DataLanding::AwaitNextSecond(const struct stat& attr) {
  if (job_.demanded || attr.st_ctim.tv_nsec != 0 || attr.st_mtim.tv_nsec != 0) return;
  // The server reads a coarse clock.
  constexpr Duration kTick = std::chrono::milliseconds(20);
  int64_t second = 0;
  if (Txn txn(parts_.names); const Inode* inode = txn.Find(job_.file)) {
    if (inode->writers == 0) second = inode->attrs.mtime.seconds;
  }
  const auto is_that_second = [&] {
    const Timestamp now = Timestamp::Now();
    return now.seconds == second || (now.seconds == second + 1 && Duration(now.nanoseconds) < kTick);
  };
  while (is_that_second() && parts_.backlog.CanWait(job_.file)) SleepFor(kTick);
}

Result<tiers::BackingFile> DataLanding::CreateFile(Layout& layout, const Link& backing_link) {
  mode_t mode = 0;
  {
    Txn txn(parts_.names);
    const Inode* inode = TRY(txn.Get(job_.file));
    // Other nodes open it to write their parts.
    const bool reopened = inode->writers > 0 || parts_.hierarchy.far != nullptr;
    mode = FirstMode(parts_.tree, *inode, *TRY(txn.Get(backing_link.parent)), reopened);
  }
  steps_.NoteFirstMode(mode);
  const DirPtr dir = TRY(parts_.tree.Dir(backing_link.parent));
  tiers::BackingFile file = TRY(parts_.tree.name_gate.Pass(backing_link.parent, [&] {
    return dir->OpenFile(backing_link.name, O_WRONLY | O_CREAT | O_EXCL, mode);
  }));
  TRY(Salvage(layout, file));
  const struct stat attr = TRY(file.Stat());
  TRY(parts_.tree.syncs.Sync(*dir));
  const LayoutLock lock(layout.mutex);
  layout.reader.reset();
  ++layout.base_version;
  Txn txn(parts_.names);
  Inode* inode = TRY(txn.Get(job_.file));
  // Under its own name it has a backing link only once it is whole.
  if (backing_link.hidden()) {
    steps_.Complete(txn, *inode, attr);
    txn.SetIntent(*inode, {.kind = Intent::Kind::kWrite});
  } else {
    steps_.OweAttributes(txn, *inode, attr);
  }
  return file;
}

Result<tiers::BackingFile> DataLanding::OpenInPlace(const Link& backing_link) {
  const struct stat attr = TRY(steps_.Verify(job_.file, backing_link));
  tiers::BackingFile file =
      TRY(parts_.tree.OpenFile(*TRY(parts_.tree.Dir(backing_link.parent)), backing_link.name, O_WRONLY));
  // The open may have waited for a lease, and someone else with it.
  if (!parts_.tree.ValidatorOf(TRY(file.Stat())).SameContents(parts_.tree.ValidatorOf(attr)))
    return Error{EAGAIN};
  return file;
}

// For a file that was changed in part while someone else took its backing file. What the tiers do not hold
// comes from the descriptor that we still have, or else from their file.
Result<> DataLanding::Salvage(Layout& layout, const tiers::BackingFile& target) {
  const uint64_t segment_bytes = parts_.hierarchy.segment_bytes();
  LayoutLock lock(layout.mutex);
  const uint64_t base_size = layout.base_size;
  if (base_size == 0) return {};
  const RangeSet missing = AllUncached(layout, segment_bytes);
  std::shared_ptr<tiers::BackingFile> source = layout.reader;
  lock.unlock();
  std::optional<Link> theirs;
  {
    Txn txn(parts_.names);
    theirs = TRY(txn.Get(job_.file))->former;
  }
  if (const Result<DirPtr> dir = source || !theirs ? Error{ENOENT} : parts_.tree.Dir(theirs->parent)) {
    if (auto file = (*dir)->OpenFile(theirs->name, O_RDONLY))
      source = std::make_shared<tiers::BackingFile>(*std::move(file));
  }
  const uint64_t source_size = source ? TRY(source->Stat()).st_size : 0;
  for (const Range range : missing.Within({0, source_size})) TRY(crossing_.CopyRange(*source, target, range));
  TRY(target.Truncate(base_size));
  TRY(target.Sync());
  Txn txn(parts_.names);
  txn.AddNotice(
      {txn.PathOf(*TRY(txn.Get(job_.file))),
       "conflict: it holds our changes; the parts that we had neither read nor written come from the "
       "other side's file, or are zeros where that has none"});
  return {};
}

// Called with the layout's lock.
Result<Stop> DataLanding::GiveUpLost(Layout& layout) {
  parts_.hierarchy.Save(layout);
  const Stop lost = Outcome{.kind = Outcome::Kind::kLost, .error = LostError()};
  Link backing_link;
  {
    Txn txn(parts_.names);
    Inode* inode = TRY(txn.Get(job_.file));
    if (inode->removed()) {
      if (inode->has_role()) plans_.EndRole(txn, *inode);
      return Stop();
    }
    // A landing that was cut short may have grown the file, and left zeros where the lost bytes were to go.
    if (!inode->published() || inode->rewritten() || layout.cut || inode->validator.size <= layout.base_size)
      return lost;
    backing_link = inode->backing_links.front();
    txn.SetIntent(*inode, {.kind = Intent::Kind::kWrite});
  }
  TRY(parts_.names.store().Sync());
  const tiers::BackingFile file = TRY(OpenInPlace(backing_link));
  TRY(file.Truncate(layout.base_size));
  TRY(file.Sync());
  TRY(steps_.Resolve());
  return lost;
}

}  // namespace tierfs::placement
