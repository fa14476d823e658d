#include "placement/writeback/crossing.h"

#include <fcntl.h>

#include "placement/writeback/first_mode.h"

namespace tierfs::placement {
namespace {

// The name in `directory` that has to become a file of its own, because the node stays where it is too.
std::optional<Link> NameToSeparate(const Node& node, FileId directory) {
  if (node.places.size() == node.unnamed_places()) return std::nullopt;
  const auto name = std::ranges::find_if(
      node.names, [&](const Link& link) { return link.parent == directory && !node.HasPlace(link); });
  return name == node.names.end() ? std::nullopt : std::optional(*name);
}

}  // namespace

Result<> CopyBacking(Engine& engine, FileId file, const tiers::BackingFile& source,
                     const tiers::BackingFile& target, Range range) {
  const uint64_t segment_bytes = engine.hierarchy.segment_bytes();
  const ScratchPool::Lease image = engine.hierarchy.scratch().Take();
  for (uint64_t at = range.begin; at < range.end; at += segment_bytes) {
    if (engine.backlog.stopping()) return Error{EAGAIN};
    tiers::IoRequest request =
        source.Aim({.offset = at, .data = image->data(), .size = std::min(segment_bytes, range.end - at)});
    TRY(tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1}));
    request.kind = tiers::IoRequest::Kind::kWrite;
    request = target.Aim(request);
    TRY(tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1}));
    engine.backlog.Heartbeat(file, false);
  }
  return {};
}

Result<Outcome> Crossing::Prepare(const Intent& refused) {
  TRY(engine_.tree.LearnXattrs(job_.file));
  bool is_dir = false;
  if (Txn txn(engine_.names); const Node* node = txn.Find(job_.file)) is_dir = node->is_dir();
  return is_dir ? SplitDirectory() : Copy(refused.from, refused.to.parent);
}

Result<> Crossing::LearnEntries() {
  std::vector<std::string> names;
  TRY(TRY(engine_.tree.Dir(job_.file))->List([&](const tiers::BackingDir::Entry& entry) {
    names.emplace_back(entry.name);
    return true;
  }));
  for (std::string& name : names) {
    const Link link{job_.file, std::move(name)};
    if (Txn(engine_.names).GetSlot(link).vacant()) TRY(engine_.reconciler.Refresh(link));
    engine_.backlog.Heartbeat(job_.file, false);
  }
  return {};
}

Result<Outcome> Crossing::SplitDirectory() {
  TRY(LearnEntries());
  Txn txn(engine_.names);
  Node& dir = *TRY(txn.Get(job_.file));
  if (!dir.placed()) return Outcome{.kind = Outcome::Kind::kAgain};
  std::vector<std::pair<std::string, Slot>> slots;
  TRY(engine_.names.ForEachSlot(
      dir.id, [&](std::string_view name, const Slot& slot) { slots.emplace_back(name, slot); }));
  for (const auto& [name, slot] : slots) {
    const Node* busy = txn.Find(slot.mover != kNoFile ? slot.mover : slot.have);
    if (busy == nullptr || !busy->intent) continue;
    engine_.backlog.WaitOn(dir.id, *busy, false);
    return Outcome{.kind = Outcome::Kind::kBlocked};
  }

  const Node& old = engine_.lifecycle.LeavePlaces(txn, dir);
  dir.replacing = false;
  engine_.tree.Forget(dir.id);
  txn.OutdateProbes(dir.id);
  for (const auto& [name, slot] : slots) {
    Node* entry = txn.Find(slot.have);
    if (entry == nullptr) continue;
    const bool hidden = engine_.names.IsHidden(name);
    txn.RemovePlace(*entry, {dir.id, name, hidden});
    txn.AddPlace(*entry, {old.id, name, hidden});
    engine_.backlog.Changed(*entry, job_.since);
    if (!entry->removed()) engine_.backlog.Owe(*entry);
    engine_.backlog.Poke(*entry);
  }
  engine_.backlog.Hold(old.id);
  return Outcome{.kind = Outcome::Kind::kAgain};
}

Result<Outcome> Crossing::Copy(const Link& from, FileId directory) {
  const auto is_settled = [](const Node& node) {
    return node.writers == 0 && (node.changes & metad::kData) == 0;
  };
  Link to;
  metad::Attributes attrs;
  Stamp stamp;
  {
    Txn txn(engine_.names);
    Node& node = *TRY(txn.Get(job_.file));
    // What is written after the copy would reach only one of the two.
    if (NameToSeparate(node, directory) && !is_settled(node)) {
      return Outcome{.kind = node.writers > 0 ? Outcome::Kind::kOpen : Outcome::Kind::kAgain,
                     .error = Explained(EBUSY, "a link to it lands as a copy when it is closed")};
    }
    to = txn.NewHiddenLink(directory);
    attrs = node.attrs;
    stamp = node.stamp;
    txn.SetIntent(node, {.kind = Intent::Kind::kCreate, .to = to});
  }
  TRY(engine_.store.Sync());
  const struct stat made = TRY(MakeCopy(from, to, attrs));

  const LayoutPtr layout = TRY(engine_.layouts.Find(job_.file));
  LayoutLock lock;
  if (layout) lock = LayoutLock(layout->mutex);
  Txn txn(engine_.names);
  Node* node = TRY(txn.Get(job_.file));
  const std::optional<Link> name = NameToSeparate(*node, directory);
  if (node->stamp != stamp || node->rewritten || (name && !is_settled(*node))) return Error{EAGAIN};
  txn.SetIntent(*node, {});
  if (name) {
    node = &Separate(txn, *node, *name);
  } else {
    const Node& old = engine_.lifecycle.LeavePlaces(txn, *node);
    engine_.backlog.Hold(old.id);
    engine_.backlog.Poke(old);
    if (!node->removed()) node->attrs.links = node->names.size();
    if (node->writers > 0) node->progress = Progress::kSynced;
    if (layout) layout->reader.reset();
  }
  txn.AddPlace(*node, to);
  node->stamp = engine_.tree.StampOf(made);
  node->changes |= metad::kMode | metad::kOwner | metad::kTimes | metad::kXattrs;
  for (auto& [key, xattr] : node->xattrs) xattr.dirty = true;
  return Outcome{.kind = Outcome::Kind::kAgain};
}

Node& Crossing::Separate(Txn& txn, Node& node, const Link& name) {
  Node& copy = txn.Add();
  copy.attrs = node.attrs;
  copy.attrs.links = 1;
  copy.target = node.target;
  copy.xattrs = node.xattrs;
  copy.xattrs_known = true;
  txn.RemoveName(node, name);
  txn.AddName(copy, name);
  --node.attrs.links;
  txn.AddNotice(
      {txn.PathOf(name),
       "the backing directory allows no link between these two places, so it has become a copy of " +
           txn.PathOf(node)});
  engine_.backlog.Changed(copy, job_.since);
  engine_.backlog.Owe(copy);
  engine_.backlog.Poke(copy);
  return copy;
}

Result<struct stat> Crossing::MakeCopy(const Link& from, const Link& to, const metad::Attributes& attrs) {
  const DirPtr source_dir = TRY(engine_.tree.Dir(from.parent));
  const DirPtr dir = TRY(engine_.tree.Dir(to.parent));
  constexpr mode_t kPrivate = S_IRUSR | S_IWUSR;
  if (S_ISREG(attrs.mode)) {
    const tiers::BackingFile source = TRY(engine_.tree.OpenFile(*source_dir, from.name, O_RDONLY));
    TRY(CopyBytes(source, TRY(dir->OpenFile(to.name, O_WRONLY | O_CREAT | O_EXCL, kPrivate))));
  } else {
    const std::string target = S_ISLNK(attrs.mode) ? TRY(source_dir->ReadLink(from.name)) : "";
    TRY(MakeEntry(*dir, to.name, attrs, kPrivate, target));
  }
  TRY(dir->Sync());
  return dir->Stat(to.name);
}

Result<> Crossing::CopyBytes(const tiers::BackingFile& source, const tiers::BackingFile& target) {
  const auto size = static_cast<uint64_t>(TRY(source.Stat()).st_size);
  for (uint64_t at = 0; at < size;) {
    const Result<uint64_t> data = source.Seek(at, SEEK_DATA);
    if (data.code() == ENXIO) break;
    at = TRY(data);
    const Range range{at, std::min(size, TRY(source.Seek(at, SEEK_HOLE)))};
    TRY(CopyBacking(engine_, job_.file, source, target, range));
    at = range.end;
  }
  TRY(target.Truncate(size));
  return target.Sync();
}

}  // namespace tierfs::placement
