#include "placement/recovery/recovery.h"

#include <fmt/core.h>

#include "placement/cache/segment_edit.h"
#include "placement/writeback/steps.h"

namespace tierfs::placement {
namespace {

constexpr std::string_view kUnfinishedSuffix = ".tierfs-unfinished";

RangeSet UnchecksummedBytes(const Piece& piece, uint32_t segment_bytes) {
  const uint64_t block_bytes = segment_bytes / metad::kBlocksPerSegment;
  RangeSet unchecksummed = piece.valid;
  for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
    if (((piece.checksummed >> block) & 1U) != 0)
      unchecksummed.Remove({block * block_bytes, (block + 1) * block_bytes});
  }
  return unchecksummed;
}

// Leaves in place whatever the inode was to replace at `link`.
void Spare(Engine& engine, Txn& txn, const Link& link) {
  const Dentry dentry = txn.GetDentry(link);
  Inode* under = txn.Find(dentry.have);
  if (under != nullptr && under->removed() && !under->intent && !under->retained && dentry.mover == kNoFile &&
      dentry.want == kNoFile && dentry.retained == kNoFile) {
    engine.reconciler.Forgo(txn, *under, link);
  }
}

class Recovery {
 public:
  Recovery(Engine& engine, bool rebooted, bool reranks)
      : engine_(engine), rebooted_(rebooted), reranks_(reranks) {}

  Result<> Run() {
    TRY(engine_.layouts.ForEach([this](Layout& layout) { return Restore(layout); }));
    std::vector<FileId> holders;
    const std::vector<FileId> pending = TRY(engine_.names.PendingInodes());
    // A retained version is older than whatever wants its name, and must not wait for that.
    for (const FileId id : pending) {
      Txn txn(engine_.names);
      Inode* inode = txn.Find(id);
      if (inode != nullptr && inode->previous) KeepPrevious(txn, *inode);
      if (inode != nullptr && inode->retained) engine_.backlog.Declare(*inode);
      if (inode != nullptr && inode->successor != kNoFile)
        engine_.lifecycle.SetSuccessor(txn, *inode, inode->successor);
    }
    for (const FileId id : pending) {
      if (TRY(Requeue(id))) holders.push_back(id);
    }
    // Only now is it known which files have a name: a retained version may have got its own back.
    for (const FileId id : lost_) {
      Txn txn(engine_.names);
      if (const Inode* inode = txn.Find(id); inode != nullptr && !inode->removed())
        engine_.backlog.NoteLost(*inode);
    }
    // The order of events is not stored, so every removal waits for every file.
    for (const FileId id : holders) engine_.backlog.SetBarrier(id);
    return {};
  }

  Result<> RunWithoutNames(const std::function<bool(const Layout&)>& is_wanted) {
    return engine_.layouts.ForEach([&](Layout& layout) -> Result<> {
      RestoreSegments(layout);
      if (!is_wanted(layout)) engine_.buffer.DropAll(layout);
      engine_.hierarchy.Save(layout);
      return {};
    });
  }

 private:
  bool Intact(const Layout& layout, const Segment& segment) {
    Hierarchy& hierarchy = engine_.hierarchy;
    if (!ClaimPiece(hierarchy, segment.live, segment.dirty, rebooted_)) return false;
    // Only now can an fsynced file go back to what was synced. Other damage can wait until it is read.
    if (!rebooted_ || !layout.synced_size || segment.synced || segment.dirty.empty()) return true;
    if (Pieces(hierarchy).Load(segment.live, segment.live.valid.Span(), hierarchy.scratch().Take()->data()))
      return true;
    hierarchy.Free(segment.live);
    return false;
  }

  // Returns the bytes that go back to what the last fsync left.
  RangeSet Restore(Layout& layout, uint64_t index) {
    Hierarchy& hierarchy = engine_.hierarchy;
    Segment stored = std::move(layout.segments.extract(index).mapped());
    if (reranks_) hierarchy.Rank(layout, stored, stored.heat.last, true);
    const auto standing = std::pair(stored.pinned, stored.scratch);
    const bool had_copy = stored.saved.has_value();
    if (had_copy && !ClaimPiece(hierarchy, *stored.saved, stored.saved->valid, rebooted_))
      stored.saved.reset();
    const bool intact = Intact(layout, stored);
    const bool was_unsaved = layout.unsaved_segments.contains(index);

    RangeSet undone;
    {
      SegmentEdit segment(hierarchy, layout, index);
      if (intact) {
        // Clean bytes without a checksum may have been overwritten after the record was made.
        RangeSet doubtful = UnchecksummedBytes(stored.live, hierarchy.segment_bytes());
        doubtful.Remove(stored.dirty);
        *segment = std::move(stored);
        segment->live.valid.Remove(doubtful);
        if (!doubtful.empty() || had_copy != segment->saved.has_value()) {
          segment->synced = segment->synced && had_copy == segment->saved.has_value();
          return {};
        }
      } else {
        const bool falls_back = stored.saved || (!stored.synced && !had_copy && layout.synced_size);
        for (const Range range : stored.synced&& falls_back ? RangeSet() : stored.dirty) {
          (falls_back ? undone : layout.lost).Add(range.Shifted(index * hierarchy.segment_bytes()));
        }
        if (stored.saved) {
          *segment = {.live = *stored.saved,
                      .dirty = stored.saved->valid,
                      .synced = true,
                      .rank = stored.rank,
                      .heat = stored.heat,
                      .cools_at = stored.cools_at};
        }
        return undone;
      }
    }
    const auto kept = layout.segments.find(index);
    if (!was_unsaved && !reranks_ && standing == std::pair(kept->second.pinned, kept->second.scratch)) {
      layout.unsaved_segments.erase(index);
    }
    return {};
  }

  // Likewise.
  Result<RangeSet> RestoreExtents(Layout& layout) const {
    RangeSet undone;
    if (layout.far.extents.dirty_bytes() == 0) return undone;
    const metad::Extents missing = TRY(engine_.hierarchy.far->Missing(layout.far.extents.Dirty()));
    for (const metad::Extent& extent : missing) {
      if (layout.synced_size && extent.state != metad::Extent::State::kDurable) {
        Buffer::Detach(layout, extent.range);
        undone.Add(extent.range);
      } else {
        Buffer::Lose(layout, extent);
      }
    }
    return undone;
  }

  // Likewise.
  RangeSet RestoreSegments(Layout& layout) {
    std::vector<uint64_t> indexes;
    indexes.reserve(layout.segments.size());
    for (const auto& [index, segment] : layout.segments) indexes.push_back(index);
    RangeSet undone;
    for (const uint64_t index : indexes) undone.Add(Restore(layout, index));
    return undone;
  }

  Result<> Restore(Layout& layout) {
    RangeSet undone = TRY(RestoreExtents(layout));
    undone.Add(RestoreSegments(layout));
    if (!undone.empty()) {
      // What came after the first lost byte cannot stand without it.
      const RangeSet beyond =
          undone.Within(Range::From(std::max(layout.synced_size.value_or(0), layout.base_size)));
      if (!beyond.empty()) engine_.buffer.Resize(layout, std::min(layout.size, beyond.Span().begin));
      layout.cut = true;
    }
    with_layout_.push_back(layout.id);

    Txn txn(engine_.names);
    Inode* inode = txn.Find(layout.id);
    if (inode == nullptr) {
      engine_.buffer.DropAll(layout);
    } else {
      if (inode->attrs.size != layout.size) txn.Edit(*inode).attrs.size = layout.size;
      if (layout.dirty() && (inode->changes & metad::kData) == 0) txn.Edit(*inode).changes |= metad::kData;
      if (!undone.empty() && !inode->removed()) {
        txn.AddNotice({txn.PathOf(*inode),
                       fmt::format("what was written after its last fsync was lost with {}",
                                   engine_.hierarchy.far == nullptr ? "the memory tier" : "a node's tiers")});
      }
      if (!layout.lost.empty()) lost_.push_back(layout.id);
      engine_.Apply(engine_.PolicyFor(txn, *inode), layout);
    }
    engine_.hierarchy.Save(layout, txn);
    return {};
  }

  // True if the inode removes or replaces something.
  Result<bool> Requeue(FileId id) {
    bool resolve_first = false;
    {
      Txn txn(engine_.names);
      const Inode* inode = txn.Find(id);
      if (inode == nullptr) return false;
      resolve_first = inode->rewritten && inode->intent && inode->intent.kind != Intent::Kind::kCreate;
    }
    if (resolve_first) TRY(Steps(engine_, {.file = id, .since = kNeverSeq}).Resolve());

    Txn txn(engine_.names);
    Inode* inode = TRY(txn.Get(id));
    if (inode->is_file() && !std::ranges::binary_search(with_layout_, id))
      txn.Edit(*inode).attrs.size = inode->validator.size;
    if (inode->progress == Progress::kWriting && !inode->names.empty()) SetAsideUnfinished(txn, *inode);
    const bool arrives =
        std::ranges::any_of(inode->names, [&](const Link& name) { return !inode->HasBackingLink(name); });
    if (arrives || (!inode->removed() && (inode->changes & metad::kData) != 0))
      engine_.backlog.Declare(*inode);
    engine_.backlog.Changed(*inode);
    engine_.bundles.Resume(txn, *inode);
    if (inode->intent || (inode->removed() && !inode->published())) engine_.backlog.Poke(*inode);
    return inode->replacing || inode->retained || inode->backing_links.size() > inode->names.size();
  }

  // The log that replaced it was never closed.
  void KeepPrevious(Txn& txn, Inode& inode) {
    engine_.lifecycle.Resurrect(txn, inode, Link(*inode.retained));
    txn.AddNotice(
        {txn.PathOf(inode), "it holds what a log replaced, which was still open when the daemon died"});
  }

  // What the unfinished inode was to replace under names that it has since given up. They stay given up.
  void KeepLeftBehind(Txn& txn, const Inode& inode) {
    // A retained version is later than the file that lies under it, and only the latest of each name is kept.
    std::vector<Inode*> olds = engine_.lifecycle.ReplacedBy(txn, inode);
    std::vector<Inode*> needless;
    if (!std::ranges::binary_search(lost_, inode.retained_version)) {
      std::ranges::copy_if(olds, std::back_inserter(needless),
                           [&](const Inode* old) { return Lifecycle::IsSuperseded(txn, *old, inode); });
    }
    std::ranges::stable_partition(olds, [](const Inode* old) { return old->retained.has_value(); });
    std::vector<Link> settled = inode.names;
    for (Inode* old : olds) {
      if (!old->is_file() || (!old->retained && (old->backing_links.empty() || old->intent))) continue;
      const Link name = old->retained ? *old->retained : old->backing_links.front();
      if (name.hidden() || std::ranges::count(settled, name) != 0) continue;
      if (!old->retained && txn.GetDentry(name).mover != kNoFile) continue;
      settled.push_back(name);
      if (std::ranges::count(needless, old) != 0) continue;
      engine_.lifecycle.Resurrect(txn, *old, Reconciler::Beside(txn, name, Reconciler::kPreviousSuffix));
      txn.AddNotice({txn.PathOf(name), fmt::format("the file that was to replace it was renamed, and never "
                                                   "finished; what it held before is kept as {}",
                                                   txn.PathOf(*old))});
    }
  }

  // A file that nobody closed may be half a checkpoint, and must not pass for a whole one.
  void SetAsideUnfinished(Txn& txn, Inode& inode) {
    // A creation is begun anew, so it has no backing link that the split could miss.
    if (!inode.intent || inode.intent.kind == Intent::Kind::kCreate) engine_.lifecycle.Split(txn, inode);
    txn.Edit(inode).Note(FileEvent::kLastWriterGone);
    if (inode.published() || inode.intent.kind == Intent::Kind::kMove) return;
    KeepLeftBehind(txn, inode);
    const std::vector<Link> names = inode.names;
    for (const Link& name : names) {
      txn.RemoveName(inode, name);
      if (inode.attrs.size == 0) {
        --inode.attrs.links;
      } else {
        const Link aside = Reconciler::Beside(txn, name, kUnfinishedSuffix);
        txn.AddName(inode, aside);
        txn.AddNotice({txn.PathOf(name), fmt::format("it was still open when the daemon died; what had been "
                                                     "written is kept as {}",
                                                     txn.PathOf(aside))});
      }
    }
    engine_.lifecycle.FallBack(txn, inode, names);
    inode.replacing = false;
  }

  Engine& engine_;
  bool rebooted_;
  bool reranks_;
  std::vector<FileId> with_layout_;  // Sorted, as the scan is.
  std::vector<FileId> lost_;         // Likewise.
};

}  // namespace

bool ClaimPiece(Hierarchy& hierarchy, const Piece& piece, const RangeSet& dirty, bool rebooted) {
  if (piece.tier >= hierarchy.size() || piece.device >= hierarchy[piece.tier].devices.size() ||
      piece.window().end > hierarchy.segment_bytes()) {
    return false;
  }
  if (!Pieces(hierarchy).Survived(piece)) return false;
  // The page cache outlives a daemon, but after a reboot only a checksum can vouch for bytes.
  const RangeSet unchecksummed = UnchecksummedBytes(piece, hierarchy.segment_bytes());
  if (rebooted && std::ranges::any_of(dirty, [&](Range range) { return unchecksummed.Overlaps(range); }))
    return false;
  return hierarchy.Claim(piece);
}

Result<> Recover(Engine& engine, bool rebooted, bool reranks) {
  return Recovery(engine, rebooted, reranks).Run();
}

Result<> RecoverLayouts(Engine& engine, bool rebooted, bool reranks,
                        const std::function<bool(const Layout&)>& is_wanted) {
  return Recovery(engine, rebooted, reranks).RunWithoutNames(is_wanted);
}

Result<> DiscardLost(Engine& engine, FileId id) {
  {
    Txn txn(engine.names);
    Inode* inode = txn.Find(id);
    if (inode == nullptr) return {};
    if (inode->intent) return Error{EAGAIN};
    txn.AddNotice({txn.PathOf(*inode), "its buffered data was damaged or missing, and has been discarded"});
    const std::vector<Link> names = inode->names;
    for (const Link& name : names) txn.RemoveName(*inode, name);
    for (const Link& backing_link : std::vector(inode->backing_links)) {
      if (!backing_link.hidden()) engine.reconciler.Forgo(txn, *inode, backing_link);
    }
    engine.lifecycle.FallBack(txn, *inode, names);
    inode->attrs.links = 0;
    engine.backlog.MustOutlive(id, false);
    engine.backlog.Poke(*inode);
  }
  engine.lifecycle.Reap(id);
  return {};
}

void CallOffRemoval(Engine& engine, FileId id) {
  Txn txn(engine.names);
  Inode* inode = txn.Find(id);
  if (inode == nullptr || !inode->removed()) return;
  // The old contents of a lost file are all that is left of it, so they stay even if another wants the name.
  const std::optional<Trouble> trouble = engine.backlog.TroubleOf(inode->successor);
  const bool is_last_copy =
      trouble && trouble->kind == Outcome::Kind::kLost && !inode->retained && !inode->intent;
  for (const Link& backing_link : std::vector(inode->backing_links)) {
    if (backing_link.hidden()) continue;
    const Dentry dentry = txn.GetDentry(backing_link);
    if (is_last_copy && dentry.mover == kNoFile && dentry.want != inode->successor) {
      engine.reconciler.Forgo(txn, *inode, backing_link);
    } else {
      Spare(engine, txn, backing_link);
    }
  }
}

}  // namespace tierfs::placement
