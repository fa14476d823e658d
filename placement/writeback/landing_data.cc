#include <fcntl.h>

#include <ranges>
#include <thread>

#include "placement/cache/segment_edit.h"
#include "placement/reading/reader.h"
#include "placement/writeback/crossing.h"
#include "placement/writeback/first_mode.h"
#include "placement/writeback/landing.h"
#include "placement/writeback/transfer.h"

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

RangeSet AllUncached(const Layout& layout, uint64_t segment_bytes) {
  RangeSet uncached({0, layout.base_size});
  uncached.Remove(layout.holes);
  for (const auto& [index, segment] : layout.segments) {
    for (const Range range : segment.live.valid) uncached.Remove(range.Shifted(index * segment_bytes));
  }
  for (const metad::Extent& extent : layout.far.extents.Dirty()) uncached.Remove(extent.range);
  return uncached;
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

// Where scratch that has no place yet gets one: as near to the top of its device as we may write, where it is
// in no directory's way.
Result<std::optional<FileId>> SwapParent(Engine& engine, FileId id) {
  std::vector<FileId> above;
  {
    Txn txn(engine.names);
    const Node* node = TRY(txn.Get(id));
    if (!node->scratch || node->ghost || node->placed()) return std::optional<FileId>();
    const Node* dir = txn.Find(node->lane());
    for (; dir != nullptr && (above.empty() || dir->stamp.device == node->stamp.device);
         dir = txn.Find(dir->lane())) {
      if (dir->placed()) above.push_back(dir->id);
      if (dir->id == kRootId) break;
    }
  }
  if (above.empty()) above.push_back(kRootId);
  for (const FileId directory : std::views::reverse(above)) {
    const int refusal = TRY(TRY(engine.tree.Dir(directory))->WriteRefusal("."));
    if (refusal != EROFS && refusal != EACCES && refusal != EPERM) return std::optional(directory);
  }
  return Explained(ENOSPC,
                   "scratch has filled the tiers, and no directory above it is writable; give larger tiers");
}

// Finds damage before a file is changed in place, in all that an earlier daemon left.
Result<> CheckInherited(Engine& engine, Layout& layout) {
  for (const uint64_t index : std::vector(layout.dirty_segments.begin(), layout.dirty_segments.end())) {
    const Segment& segment = layout.segments.at(index);
    if (segment.live.run == engine.hierarchy.run()) continue;
    const Result<> loaded =
        Pieces(engine.hierarchy)
            .Load(segment.live, segment.dirty.Span(), engine.hierarchy.scratch().Take()->data());
    if (loaded.code() == kDamaged) {
      Mover(engine.hierarchy).Damaged(layout, index);
    } else {
      TRY(loaded);
    }
  }
  return {};
}

}  // namespace

Result<Landing::Stop> Landing::LandFile() {
  const std::optional<FileId> swap_parent = TRY(SwapParent(engine_, job_.file));
  const LayoutPtr held = TRY(engine_.lifecycle.LayoutOf(job_.file));
  Layout& layout = *held;
  LayoutLock lock(layout.mutex);
  bool placed = false;
  bool published = false;
  bool salvages = false;
  {
    Txn txn(engine_.names);
    const Node* node = TRY(txn.Get(job_.file));
    if (node->placed() && (node->changes & metad::kData) == 0) return Stop();
    placed = node->placed();
    published = node->published();
    salvages = node->former.has_value();
  }
  if (published) TRY(CheckInherited(engine_, layout));
  if (!placed && layout.base_size > 0) LoseBase(engine_.hierarchy, layout, salvages);
  if (!layout.lost.empty()) return GiveUpLost(layout);

  Link place;
  {
    Txn txn(engine_.names);
    Node* node = TRY(txn.Get(job_.file));
    const bool doomed = node->removed() && !node->ghost && (published || node->opens == 0);
    if (node->rewritten || node->placed() != placed || doomed ||
        (node->scratch && !placed && !node->ghost && !swap_parent))
      return Error{EAGAIN};
    const FileId parent = node->ghost ? node->ghost->parent
                                      : (node->scratch ? swap_parent : std::nullopt).value_or(node->lane());
    if (placed) {
      place = node->places.front();
      if (Stop stop = AwaitSlot(txn, *node, place)) return stop;
    } else if (engine_.bundles.Admit(txn, *node)) {
      place = node->names.front();
    } else {
      if (Stop stop = AwaitParent(txn, *node, parent, false)) return stop;
      place = txn.NewHiddenLink(parent);
    }
    txn.SetIntent(*node, placed ? Intent{.kind = Intent::Kind::kWrite}
                                : Intent{.kind = Intent::Kind::kCreate, .to = place});
    node->changes |= metad::kData | metad::kTimes;
    // Opening it may mean changing its mode for a moment.
    if (placed && (node->attrs.mode & S_IWUSR) == 0 && engine_.tree.Owns(*node))
      node->changes |= metad::kMode;
    engine_.hierarchy.Save(layout, txn);
  }
  const bool bundled = !placed && !place.hidden();
  Transfer transfer(engine_, layout);
  lock.unlock();

  TRY(engine_.store.Sync());
  if (!placed) TRY(engine_.tree.LearnXattrs(job_.file));
  const tiers::BackingFile file = TRY(placed ? OpenInPlace(place) : CreateFile(layout, place));
  const struct stat before = TRY(file.Stat());
  TRY(transfer.Write(file, before.st_size, published));
  if (!published) AwaitNextSecond(before);
  const AttrPlan plan = TRY(SetAttributes(before, [&](const auto& update) { return file.SetAttrs(update); }));
  TRY(file.Sync());
  const struct stat landed = TRY(file.Stat());
  if (place.hidden()) just_written_ = place;

  const LayoutLock relock(layout.mutex);  // It ends before the transfer does.
  TRY(transfer.Commit());
  Txn txn(engine_.names);
  Node* node = TRY(txn.Get(job_.file));
  if (!layout.dirty()) node->changes &= ~metad::kData;
  if (node->attrs.size != layout.size) {
    // Writes that passed the tiers by have grown it.
    node->attrs.size = layout.size;
    node->attrs.allocated_bytes = metad::Attributes::From(landed).allocated_bytes;
  }
  if (bundled) txn.AddPlace(*node, place);
  SettleAttributes(txn, *node, plan, landed);
  if (bundled) txn.IndexLinked(*node);
  engine_.hierarchy.Save(layout, txn);
  return Stop();
}

// Where times are whole seconds, a file that takes its name in the second of its mtime could be changed
// unseen, and its copy in the tiers could not be trusted.
void Landing::AwaitNextSecond(const struct stat& attr) {
  if (job_.demanded || attr.st_ctim.tv_nsec != 0 || attr.st_mtim.tv_nsec != 0) return;
  // The server reads a coarse clock.
  constexpr Duration kTick = std::chrono::milliseconds(20);
  int64_t second = 0;
  if (Txn txn(engine_.names); const Node* node = txn.Find(job_.file)) {
    if (node->writers == 0) second = node->attrs.mtime.seconds;
  }
  const auto is_that_second = [&] {
    const Timestamp now = Timestamp::Now();
    return now.seconds == second || (now.seconds == second + 1 && Duration(now.nanoseconds) < kTick);
  };
  while (is_that_second() && engine_.backlog.CanWait(job_.file)) std::this_thread::sleep_for(kTick);
}

Result<tiers::BackingFile> Landing::CreateFile(Layout& layout, const Link& place) {
  mode_t mode = 0;
  {
    Txn txn(engine_.names);
    const Node* node = TRY(txn.Get(job_.file));
    // Other nodes open it to write their parts.
    const bool reopened = node->writers > 0 || engine_.hierarchy.far != nullptr;
    first_mode_ = mode = FirstMode(engine_.tree, *node, *TRY(txn.Get(place.parent)), reopened);
  }
  const DirPtr dir = TRY(engine_.tree.Dir(place.parent));
  tiers::BackingFile file = TRY(engine_.name_gate.Pass(
      place.parent, [&] { return dir->OpenFile(place.name, O_WRONLY | O_CREAT | O_EXCL, mode); }));
  TRY(Salvage(layout, file));
  const struct stat attr = TRY(file.Stat());
  TRY(dir->Sync());
  const LayoutLock lock(layout.mutex);
  layout.reader.reset();
  ++layout.base_version;
  Txn txn(engine_.names);
  Node* node = TRY(txn.Get(job_.file));
  // Under its own name it has a place only once it is whole.
  if (place.hidden()) {
    Complete(txn, *node, attr);
    txn.SetIntent(*node, {.kind = Intent::Kind::kWrite});
  } else {
    OweAttributes(txn, *node, attr);
  }
  return file;
}

Result<tiers::BackingFile> Landing::OpenInPlace(const Link& place) {
  const struct stat attr = TRY(Verify(job_.file, place));
  tiers::BackingFile file =
      TRY(engine_.tree.OpenFile(*TRY(engine_.tree.Dir(place.parent)), place.name, O_WRONLY));
  // The open may have waited for a lease, and someone else with it.
  if (!engine_.tree.StampOf(TRY(file.Stat())).SameContents(engine_.tree.StampOf(attr))) return Error{EAGAIN};
  return file;
}

// For a file that was changed in part while someone else took its backing file. What the tiers do not hold
// comes from the descriptor that we still have, or else from their file.
Result<> Landing::Salvage(Layout& layout, const tiers::BackingFile& target) {
  const uint64_t segment_bytes = engine_.hierarchy.segment_bytes();
  LayoutLock lock(layout.mutex);
  const uint64_t base_size = layout.base_size;
  if (base_size == 0) return {};
  const RangeSet missing = AllUncached(layout, segment_bytes);
  std::shared_ptr<tiers::BackingFile> source = layout.reader;
  lock.unlock();
  std::optional<Link> theirs;
  {
    Txn txn(engine_.names);
    theirs = TRY(txn.Get(job_.file))->former;
  }
  if (const Result<DirPtr> dir = source || !theirs ? Error{ENOENT} : engine_.tree.Dir(theirs->parent)) {
    if (auto file = (*dir)->OpenFile(theirs->name, O_RDONLY))
      source = std::make_shared<tiers::BackingFile>(*std::move(file));
  }
  const uint64_t source_size = source ? TRY(source->Stat()).st_size : 0;
  for (const Range range : missing.Within({0, source_size}))
    TRY(CopyBacking(engine_, job_.file, *source, target, range));
  TRY(target.Truncate(base_size));
  TRY(target.Sync());
  Txn txn(engine_.names);
  txn.AddNotice(
      {txn.PathOf(*TRY(txn.Get(job_.file))),
       "conflict: it holds our changes; the parts that we had neither read nor written come from the "
       "other side's file, or are zeros where that has none"});
  return {};
}

// Called with the layout's lock.
Result<Landing::Stop> Landing::GiveUpLost(Layout& layout) {
  engine_.hierarchy.Save(layout);
  const Stop lost = Outcome{.kind = Outcome::Kind::kLost, .error = LostError()};
  Link place;
  {
    Txn txn(engine_.names);
    Node* node = TRY(txn.Get(job_.file));
    if (node->removed()) {
      if (node->ghost) EndGhost(txn, *node);
      return Stop();
    }
    // A landing that was cut short may have grown the file, and left zeros where the lost bytes were to go.
    if (!node->published() || node->rewritten || layout.cut || node->stamp.size <= layout.base_size)
      return lost;
    place = node->places.front();
    txn.SetIntent(*node, {.kind = Intent::Kind::kWrite});
  }
  TRY(engine_.store.Sync());
  const tiers::BackingFile file = TRY(OpenInPlace(place));
  TRY(file.Truncate(layout.base_size));
  TRY(file.Sync());
  TRY(Resolve());
  return lost;
}

}  // namespace tierfs::placement
