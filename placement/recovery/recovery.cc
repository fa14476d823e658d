#include "placement/recovery/recovery.h"

#include <fmt/core.h>

#include "placement/cache/segment_edit.h"
#include "placement/writeback/landing.h"

namespace tierfs::placement {
namespace {

constexpr std::string_view kUnfinishedSuffix = ".tierfs-unfinished";

RangeSet UnsealedBytes(const Piece& piece, uint32_t segment_bytes) {
  const uint64_t block_bytes = segment_bytes / metad::kBlocksPerSegment;
  RangeSet unsealed = piece.valid;
  for (unsigned block = 0; block < metad::kBlocksPerSegment; ++block) {
    if (((piece.sealed >> block) & 1U) != 0)
      unsealed.Remove({block * block_bytes, (block + 1) * block_bytes});
  }
  return unsealed;
}

// Leaves in place whatever the node was to replace at `link`.
void Spare(Engine& engine, Txn& txn, const Link& link) {
  const Slot slot = txn.GetSlot(link);
  Node* under = txn.Find(slot.have);
  if (under != nullptr && under->removed() && !under->intent && !under->ghost && slot.mover == kNoFile &&
      slot.want == kNoFile && slot.ghost == kNoFile) {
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
    const std::vector<FileId> pending = TRY(engine_.names.PendingNodes());
    // A ghost is older than whatever wants its name, and must not wait for that.
    for (const FileId id : pending) {
      Txn txn(engine_.names);
      Node* node = txn.Find(id);
      if (node != nullptr && node->previous) KeepPrevious(txn, *node);
      if (node != nullptr && node->ghost) engine_.backlog.Owe(*node);
      if (node != nullptr && node->successor != kNoFile)
        engine_.lifecycle.SetSuccessor(txn, *node, node->successor);
    }
    for (const FileId id : pending) {
      if (TRY(Requeue(id))) holders.push_back(id);
    }
    // Only now is it known which files have a name: a ghost may have got its own back.
    for (const FileId id : lost_) {
      Txn txn(engine_.names);
      if (const Node* node = txn.Find(id); node != nullptr && !node->removed())
        engine_.backlog.NoteLost(*node);
    }
    // The order of events is not stored, so every removal waits for every file.
    for (const FileId id : holders) engine_.backlog.Hold(id);
    return {};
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
        RangeSet doubtful = UnsealedBytes(stored.live, hierarchy.segment_bytes());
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

  Result<> Restore(Layout& layout) {
    std::vector<uint64_t> indexes;
    indexes.reserve(layout.segments.size());
    for (const auto& [index, segment] : layout.segments) indexes.push_back(index);
    RangeSet undone = TRY(RestoreExtents(layout));
    for (const uint64_t index : indexes) undone.Add(Restore(layout, index));
    if (!undone.empty()) {
      // What came after the first lost byte cannot stand without it.
      const RangeSet beyond =
          undone.Within(Range::From(std::max(layout.synced_size.value_or(0), layout.base_size)));
      if (!beyond.empty()) engine_.buffer.Resize(layout, std::min(layout.size, beyond.Span().begin));
      layout.cut = true;
    }
    with_layout_.push_back(layout.id);

    Txn txn(engine_.names);
    Node* node = txn.Find(layout.id);
    if (node == nullptr) {
      engine_.buffer.DropAll(layout);
    } else {
      if (node->attrs.size != layout.size) txn.Edit(*node).attrs.size = layout.size;
      if (layout.dirty() && (node->changes & metad::kData) == 0) txn.Edit(*node).changes |= metad::kData;
      if (!undone.empty() && !node->removed()) {
        txn.AddNotice({txn.PathOf(*node),
                       fmt::format("what was written after its last fsync was lost with {}",
                                   engine_.hierarchy.far == nullptr ? "the memory tier" : "a node's tiers")});
      }
      if (!layout.lost.empty()) lost_.push_back(layout.id);
      engine_.Apply(engine_.Treat(txn, *node), layout);
    }
    engine_.hierarchy.Save(layout, txn);
    return {};
  }

  // True if the node removes or replaces something.
  Result<bool> Requeue(FileId id) {
    bool resolve_first = false;
    {
      Txn txn(engine_.names);
      const Node* node = txn.Find(id);
      if (node == nullptr) return false;
      resolve_first = node->rewritten && node->intent && node->intent.kind != Intent::Kind::kCreate;
    }
    if (resolve_first) TRY(Landing(engine_, {.file = id, .since = kNeverSeq}).Resolve());

    Txn txn(engine_.names);
    Node* node = TRY(txn.Get(id));
    if (node->is_file() && !std::ranges::binary_search(with_layout_, id))
      txn.Edit(*node).attrs.size = node->stamp.size;
    if (node->progress == Progress::kWriting && !node->names.empty()) SetAsideUnfinished(txn, *node);
    const bool arrives =
        std::ranges::any_of(node->names, [&](const Link& name) { return !node->HasPlace(name); });
    if (arrives || (!node->removed() && (node->changes & metad::kData) != 0)) engine_.backlog.Owe(*node);
    engine_.backlog.Changed(*node);
    engine_.bundles.Resume(txn, *node);
    if (node->intent || (node->removed() && !node->published())) engine_.backlog.Poke(*node);
    return node->replacing || node->ghost || node->places.size() > node->names.size();
  }

  // The log that replaced it was never closed.
  void KeepPrevious(Txn& txn, Node& node) {
    engine_.lifecycle.Resurrect(txn, node, Link(*node.ghost));
    txn.AddNotice(
        {txn.PathOf(node), "it holds what a log replaced, which was still open when the daemon died"});
  }

  // What the unfinished node was to replace under names that it has since given up. They stay given up.
  void KeepLeftBehind(Txn& txn, const Node& node) {
    // A ghost is later than the file that lies under it, and only the latest of each name is kept.
    std::vector<Node*> olds = engine_.lifecycle.ReplacedBy(txn, node);
    std::vector<Node*> needless;
    if (!std::ranges::binary_search(lost_, node.fallback)) {
      std::ranges::copy_if(olds, std::back_inserter(needless),
                           [&](const Node* old) { return Lifecycle::IsSuperseded(txn, *old, node); });
    }
    std::ranges::stable_partition(olds, [](const Node* old) { return old->ghost.has_value(); });
    std::vector<Link> settled = node.names;
    for (Node* old : olds) {
      if (!old->is_file() || (!old->ghost && (old->places.empty() || old->intent))) continue;
      const Link name = old->ghost ? *old->ghost : old->places.front();
      if (name.hidden() || std::ranges::count(settled, name) != 0) continue;
      if (!old->ghost && txn.GetSlot(name).mover != kNoFile) continue;
      settled.push_back(name);
      if (std::ranges::count(needless, old) != 0) continue;
      engine_.lifecycle.Resurrect(txn, *old, Reconciler::Beside(txn, name, Reconciler::kPreviousSuffix));
      txn.AddNotice({txn.PathOf(name), fmt::format("the file that was to replace it was renamed, and never "
                                                   "finished; what it held before is kept as {}",
                                                   txn.PathOf(*old))});
    }
  }

  // A file that nobody closed may be half a checkpoint, and must not pass for a whole one.
  void SetAsideUnfinished(Txn& txn, Node& node) {
    if (!node.intent) engine_.lifecycle.Split(txn, node);
    txn.Edit(node).progress = Progress::kClosed;
    if (node.published() || node.intent.kind == Intent::Kind::kMove) return;
    KeepLeftBehind(txn, node);
    const std::vector<Link> names = node.names;
    for (const Link& name : names) {
      txn.RemoveName(node, name);
      if (node.attrs.size == 0) {
        --node.attrs.links;
      } else {
        const Link aside = Reconciler::Beside(txn, name, kUnfinishedSuffix);
        txn.AddName(node, aside);
        txn.AddNotice({txn.PathOf(name), fmt::format("it was still open when the daemon died; what had been "
                                                     "written is kept as {}",
                                                     txn.PathOf(aside))});
      }
    }
    engine_.lifecycle.FallBack(txn, node, names);
    node.replacing = false;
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
  const RangeSet unsealed = UnsealedBytes(piece, hierarchy.segment_bytes());
  if (rebooted && std::ranges::any_of(dirty, [&](Range range) { return unsealed.Overlaps(range); }))
    return false;
  return hierarchy.Claim(piece);
}

Result<> Recover(Engine& engine, bool rebooted, bool reranks) {
  return Recovery(engine, rebooted, reranks).Run();
}

Result<> DiscardLost(Engine& engine, FileId id) {
  {
    Txn txn(engine.names);
    Node* node = txn.Find(id);
    if (node == nullptr) return {};
    if (node->intent) return Error{EAGAIN};
    txn.AddNotice({txn.PathOf(*node), "its buffered data was damaged or missing, and has been discarded"});
    const std::vector<Link> names = node->names;
    for (const Link& name : names) txn.RemoveName(*node, name);
    for (const Link& place : std::vector(node->places)) {
      if (!place.hidden()) engine.reconciler.Forgo(txn, *node, place);
    }
    engine.lifecycle.FallBack(txn, *node, names);
    node->attrs.links = 0;
    engine.backlog.MustOutlive(id, false);
    engine.backlog.Poke(*node);
  }
  engine.lifecycle.Reap(id);
  return {};
}

void CallOffRemoval(Engine& engine, FileId id) {
  Txn txn(engine.names);
  Node* node = txn.Find(id);
  if (node == nullptr || !node->removed()) return;
  // The old contents of a lost file are all that is left of it, so they stay even if another wants the name.
  const std::optional<Trouble> trouble = engine.backlog.TroubleOf(node->successor);
  const bool is_last_copy = trouble && trouble->kind == Outcome::Kind::kLost && !node->ghost && !node->intent;
  for (const Link& place : std::vector(node->places)) {
    if (place.hidden()) continue;
    const Slot slot = txn.GetSlot(place);
    if (is_last_copy && slot.mover == kNoFile && slot.want != node->successor) {
      engine.reconciler.Forgo(txn, *node, place);
    } else {
      Spare(engine, txn, place);
    }
  }
}

}  // namespace tierfs::placement
