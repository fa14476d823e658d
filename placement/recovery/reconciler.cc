#include "placement/recovery/reconciler.h"

#include <fmt/core.h>

#include <charconv>
#include <climits>
#include <ranges>

#include "placement/recovery/direct_inode.h"

namespace tierfs::placement {
namespace {

constexpr std::string_view kConflictSuffix = ".tierfs-conflict";
constexpr unsigned kEverything = metad::kData | metad::kMode | metad::kOwner | metad::kTimes | metad::kXattrs;

// Some file systems keep whole seconds, so a second change this soon may leave the times as they are.
bool Recent(const Stamp& stamp) {
  constexpr int64_t kSeconds = 2;
  const Timestamp now = Timestamp::Now();
  return Timestamp{now.seconds - kSeconds, now.nanoseconds} < stamp.ctime &&
         stamp.ctime.seconds <= now.seconds + kSeconds;
}

bool SameFile(const Node& node, const struct stat& attr) {
  // A link that is made again often gets the same inode.
  const bool other_link = S_ISLNK(attr.st_mode) && node.published() &&
                          (static_cast<uint64_t>(attr.st_size) != node.stamp.size ||
                           Timestamp::From(attr.st_mtim) != node.stamp.mtime);
  if (other_link) return false;
  // A directory is known by its entries, each of which is checked in its turn.
  return (attr.st_mode & S_IFMT) == (node.attrs.mode & S_IFMT) &&
         (node.is_dir() || attr.st_ino == node.stamp.inode);
}

// A file that was written again with its old size and mtime has only a new ctime, and no other cause for one.
bool MayBeRewritten(const Node& node, const struct stat& attr) {
  const metad::Attributes& ours = node.attrs;
  return Timestamp::From(attr.st_ctim) != node.stamp.ctime && attr.st_nlink == node.stamped_links &&
         ((node.changes & (metad::kMode | metad::kOwner)) != 0 ||
          std::tie(attr.st_mode, attr.st_uid, attr.st_gid) == std::tie(ours.mode, ours.uid, ours.gid));
}

}  // namespace

Result<bool> Reconciler::Refresh(const Link& link) {
  std::vector<Link> doubtful;
  const bool changed = TRY(RefreshOne(link, doubtful));
  for (const Link& place : doubtful) TRY(Refresh(place));
  return changed;
}

Result<bool> Reconciler::RefreshOne(const Link& link, std::vector<Link>& doubtful) {
  for (bool fresh = false;;) {
    std::shared_ptr<metad::Probe> probe;
    Slot before;
    Stamp known;
    {
      Txn txn(names_);
      before = txn.GetSlot(link);
      const Node* node = txn.Find(before.have);
      if (before.mover != kNoFile || (node == nullptr ? !before.vacant() : static_cast<bool>(node->intent)))
        return false;
      if (node != nullptr) known = node->stamp;
      probe = txn.StartProbe(link.parent);
    }
    const Instant asked = Clock::now();
    const std::optional<struct stat> attr = TRY(tree_.Stat(link, fresh));
    if (fresh && attr && TRY(Follow(before.have, known, *attr, asked))) return true;

    Txn txn(names_);
    const Slot slot = txn.GetSlot(link);
    Node* node = txn.Find(slot.have);
    if (probe->touched.contains(link.name) || slot.have != before.have) continue;
    if (node == nullptr) {
      const Node* parent = txn.Find(link.parent);
      if (!attr || !slot.vacant() || names_.IsHidden(link.name) || parent == nullptr || parent->removed())
        return false;
      Import(txn, link, *attr, asked);
      txn.Find(txn.GetSlot(link).have)->checked_at = asked;
      return true;
    }
    if (node->intent || node->stamp != known) continue;
    if (attr && IsStale(*node, *attr, asked)) return false;
    // The backing file system's cache may be older than our own last landing.
    if (attr && !node->is_dir() && tree_.StampOf(*attr) != known && !std::exchange(fresh, true)) continue;
    const bool changed = Observe(txn, *node, link, attr);
    Node* current = txn.Find(txn.GetSlot(link).have);
    if (current == nullptr) return changed;
    current->checked_at = asked;
    if (changed && attr && attr->st_nlink < current->places.size()) doubtful = current->places;
    return changed;
  }
}

bool Reconciler::IsStale(const Node& node, const struct stat& attr, Instant asked) const {
  return node.disturbed_at >= asked && SameFile(node, attr) &&
         (node.is_dir() || tree_.StampOf(attr).SameContents(node.stamp));
}

Result<bool> Reconciler::Follow(FileId id, const Stamp& known, const struct stat& attr, Instant asked) {
  const Stamp stamp = tree_.StampOf(attr);
  if (!S_ISREG(attr.st_mode) || stamp.inode != known.inode || stamp.size <= known.size) return false;
  const LayoutPtr layout = TRY(layouts_.Find(id));
  if (!layout) return false;
  const LayoutLock lock(layout->mutex);
  {
    Txn txn(names_);
    Node* node = txn.Find(id);
    if (node == nullptr || node->stamp != known || node->opens == 0 || node->writers > 0 || node->pending() ||
        layout->dirty()) {
      return false;
    }
    Adopt(txn, *node, attr);
    node->grown = true;
    node->checked_at = asked;
    node->touched_at = Clock::now();
    layout->size = layout->base_size = stamp.size;
    layout->unsaved = true;
    hierarchy_.Save(*layout, txn);
  }
  // Nothing says that it was only appended to.
  buffer_.DropClean(*layout);
  hierarchy_.Save(*layout);
  return true;
}

Result<> Reconciler::RefreshRoot() {
  std::optional<Stamp> known;
  {
    Txn txn(names_);
    if (const Node* root = txn.Find(kRootId)) known = root->stamp;
  }
  const Instant asked = Clock::now();
  const struct stat attr = TRY(tree_.root().Stat("."));
  Txn txn(names_);
  Node* root = txn.Find(kRootId);
  if (root == nullptr) {
    root = &txn.Add(kRootId);
    root->attrs = metad::Attributes::From(attr);
    root->stamp = tree_.StampOf(attr);
    root->number = txn.NumberFor(0, attr.st_ino);
  } else if (!root->intent && root->stamp == known && !IsStale(*root, attr, asked)) {
    Observe(txn, *root, {}, attr);
  }
  root->checked_at = asked;
  return {};
}

Result<bool> Reconciler::RefreshAround(FileId id) {
  std::vector<Link> links;
  {
    Txn txn(names_);
    const Node* node = txn.Find(id);
    if (node == nullptr) return true;
    links = node->places;
    std::vector<Link> entries = node->names;
    entries.insert(entries.end(), links.begin(), links.end());
    if (node->ghost) entries.push_back(*node->ghost);
    for (const Link& entry : entries) {
      for (const Node* dir = txn.Find(entry.parent); dir != nullptr && !dir->places.empty();) {
        tree_.Forget(dir->id);
        links.push_back(dir->places.front());
        dir = txn.Find(links.back().parent);
      }
    }
  }
  bool changed = false;
  for (const Link& link : std::views::reverse(links)) changed = TRY(Refresh(link)) || changed;
  return changed;
}

void Reconciler::Import(Txn& txn, const Link& link, const struct stat& attr, Instant asked) {
  const Stamp stamp = tree_.StampOf(attr);
  const bool linked = attr.st_nlink > 1 && !S_ISDIR(attr.st_mode);
  Node* node = linked ? txn.FindLinked(stamp) : nullptr;
  if (node == nullptr || !SameFile(*node, attr) || (!node->placed() && !node->stamp.SameContents(stamp))) {
    node = &txn.Add();
    node->number = txn.NumberFor(stamp.device, stamp.inode);
    node->attrs = metad::Attributes::From(attr);
    node->stamp = stamp;
    node->racy = Recent(stamp);
    node->touched_at = Clock::now();
    // Another link to it may be made at any time.
    if (!node->is_dir()) txn.IndexLinked(*node);
  }
  txn.AddName(*node, link);
  txn.AddPlace(*node, link);
  node->attrs.links = std::max<uint32_t>(node->attrs.links, node->names.size());
  if (!node->intent && !IsStale(*node, attr, asked)) Observe(txn, *node, link, attr);
}

bool Reconciler::Observe(Txn& txn, Node& node, const Link& place, const std::optional<struct stat>& attr) {
  if (!attr || !SameFile(node, *attr)) {
    Disown(txn, node, place, attr.has_value());
    return true;
  }
  const Stamp stamp = tree_.StampOf(*attr);
  if (stamp == node.stamp && !node.racy) {
    node.stamped_links = attr->st_nlink;
    return false;
  }
  const bool changed = stamp != node.stamp;
  if (!node.is_file() || place.hidden() || stamp.SameContents(node.stamp) ||
      (node.names.empty() && DirectInode::Is(*attr))) {
    if (MayBeRewritten(node, *attr)) node.touched_at = Clock::now();
    Adopt(txn, node, *attr);
  } else if (node.names.empty()) {
    for (const Link& doomed : std::vector(node.places)) Disown(txn, node, doomed, true);
  } else {
    Displace(txn, node, *attr);
  }
  return changed;
}

// Takes the backing file's attributes, where ours are not waiting to land.
void Reconciler::Adopt(Txn& txn, Node& node, const struct stat& attr) {
  const Stamp stamp = tree_.StampOf(attr);
  if (node.is_dir() && stamp.inode != node.stamp.inode) {
    txn.RetireInode(node.stamp);
    txn.OutdateProbes(node.id);
    tree_.Forget(node.id);
  }
  const Stamp before = std::exchange(txn.Edit(node).stamp, stamp);
  // What our own landings do to a directory or a link is no change to the job.
  const bool disturbed =
      before.ctime == Timestamp() || (node.is_dir() && (node.changes & metad::kTimes) != 0);
  const bool changed = disturbed ? !node.is_dir() && !stamp.SameContents(before) : stamp != before;
  node.stamped_links = attr.st_nlink;
  if (changed || node.racy) {
    node.racy = node.is_file() && Recent(stamp);
    ++node.epoch;
  }
  if (node.removed() || !node.published() || node.rewritten || node.unsettled > 0) return;

  const metad::Attributes theirs = metad::Attributes::From(attr);
  metad::Attributes& ours = node.attrs;
  if ((node.changes & metad::kMode) == 0) ours.mode = theirs.mode;
  if ((node.changes & metad::kOwner) == 0) std::tie(ours.uid, ours.gid) = std::tie(theirs.uid, theirs.gid);
  if (changed && (node.changes & metad::kTimes) == 0) {
    ours.atime = theirs.atime;
    // Ours may be finer than the backing directory can keep.
    if (stamp.mtime != before.mtime) ours.mtime = theirs.mtime;
  }
  if (changed && (node.changes & metad::kData) == 0)
    std::tie(ours.size, ours.allocated_bytes) = std::tie(theirs.size, theirs.allocated_bytes);
  if (changed) ours.ctime = std::max(ours.ctime, theirs.ctime);
  ours.device = theirs.device;
  node.target.clear();
  const size_t unknown_links = theirs.links - std::min<size_t>(theirs.links, node.places.size());
  if (!node.is_dir()) ours.links = std::max<size_t>(node.names.size() + unknown_links, 1);
  if (node.is_dir() && (changed || theirs.links >= 2)) ours.links = theirs.links;
  if (!node.is_dir()) txn.IndexLinked(node);
  if (node.xattr_source != kNoFile) return;
  std::erase_if(node.xattrs, [](const auto& item) { return !item.second.dirty; });
  node.xattrs_known = false;
}

// The same backing file has other contents. The names go to a fresh node, and whoever has the old one open
// keeps it.
void Reconciler::Displace(Txn& txn, Node& node, const struct stat& attr) {
  const bool dirty = (node.changes & metad::kData) != 0;
  Node& fresh = txn.Add();
  fresh.number = node.number;
  fresh.attrs = node.attrs;
  fresh.stamp = node.stamp;
  fresh.touched_at = Clock::now();
  if (!dirty) {
    fresh.changes = node.changes & ~metad::kTimes;
    fresh.xattrs = node.xattrs;
  }
  txn.Edit(node).former = node.names.front();
  for (const Link& name : std::vector(node.names)) {
    TakeName(txn, node, name);
    txn.AddName(fresh, name);
  }
  for (const Link& place : std::vector(node.places)) {
    txn.RemovePlace(node, place);
    txn.AddPlace(fresh, place);
  }
  Adopt(txn, fresh, attr);
  txn.IndexLinked(fresh);
  node.attrs.links = 0;
  if (fresh.pending() && dirty) backlog_.Owe(fresh);
  if (fresh.pending() && !dirty) backlog_.Transfer(node.id, fresh);
  if (dirty) Revive(txn, node);
  backlog_.Poke(node);
}

void Reconciler::Forgo(Txn& txn, Node& node, const Link& place) {
  txn.RemovePlace(node, place);
  txn.OutdateProbes(place.parent);
  if (node.is_dir()) tree_.Forget(node.id);
  if (const Node* parent = txn.Find(place.parent); parent != nullptr && parent->pending())
    backlog_.Poke(*parent);
  backlog_.Poke(node);
}

// What is at `place` is no longer this node.
void Reconciler::Disown(Txn& txn, Node& node, const Link& place, bool replaced) {
  const bool wanted = node.HasName(place);
  if (!wanted && replaced && node.names.empty() && txn.GetSlot(place).want == kNoFile) {
    txn.AddNotice({txn.PathOf(place), "conflict: it was changed outside the mount, so it was not removed"});
  }
  Forgo(txn, node, place);
  // Its new contents owe nothing to the old ones, and nobody else wants the name: it lands as a new file.
  if (wanted && !replaced && node.rewritten && !node.placed()) return;
  if (wanted) {
    TakeName(txn, node, place);
    node.attrs.links = node.is_dir() ? 0 : std::max(node.attrs.links, 1U) - 1;
  }
  if (!node.placed() && (wanted || !node.removed())) LosePlace(txn, node, place);
}

void Reconciler::LosePlace(Txn& txn, Node& node, const Link& place) {
  // What stood under a hidden name is made again, if the tiers still have all of it.
  if (place.hidden() && !node.names.empty()) return;
  node.former = place;
  const bool worth_keeping = node.is_dir() ? node.unsettled > 0 : (node.changes & metad::kData) != 0;
  if (node.names.empty()) {
    if (worth_keeping) Revive(txn, node);
    return;
  }
  txn.AddNotice(
      {txn.PathOf(node), fmt::format("conflict: {} was removed or replaced outside the mount before "
                                     "it could take this name",
                                     txn.PathOf(place))});
  if (worth_keeping) return;
  for (const Link& name : std::vector(node.names)) {
    TakeName(txn, node, name);
    // Nothing takes the place of what it was to replace, so that stays.
    Node* under = txn.Find(txn.GetSlot(name).have);
    if (under != nullptr && under->removed() && !under->intent && txn.GetSlot(name).mover == kNoFile)
      Forgo(txn, *under, name);
  }
  node.attrs.links = 0;
}

void Reconciler::Revive(Txn& txn, Node& node) {
  Link link = *node.former;
  Node* parent = txn.Find(link.parent);
  if (parent != nullptr && parent->removed() && parent->former && !parent->placed()) Revive(txn, *parent);
  if (parent == nullptr || parent->removed()) link.parent = kRootId;

  if (!node.is_dir() || node.placed() || !txn.GetSlot(link).vacant()) {
    const std::string path = txn.PathOf(link);
    link = Beside(txn, link, kConflictSuffix);
    txn.AddNotice(
        {path, fmt::format("conflict: it was changed or removed outside the mount; ours is kept as {}",
                           txn.PathOf(link))});
  }
  node.number = Txn::OwnNumber(node.id);
  GiveName(txn, node, link);
  node.attrs.links = node.is_dir() ? 2 : 1;
  node.changes |= node.is_file() ? kEverything : kEverything & ~metad::kData;
  node.replacing = false;
  backlog_.Owe(node);
}

void Reconciler::Yield(Txn& txn, Node& node, const Link& name) {
  txn.OutdateProbes(name.parent);
  if (node.ghost == name) {
    txn.SetGhost(node, node.previous ? std::optional(Beside(txn, name, kPreviousSuffix)) : std::nullopt);
    backlog_.Heartbeat(node.id, true);
    return;
  }
  if (!node.HasName(name)) return;
  const Link other = Beside(txn, name, kConflictSuffix);
  txn.AddNotice(
      {txn.PathOf(name), fmt::format("conflict: it was made or changed outside the mount; ours is kept as {}",
                                     txn.PathOf(other))});
  TakeName(txn, node, name);
  GiveName(txn, node, other);
  node.replacing = false;
  backlog_.Poke(node);
}

void Reconciler::GiveName(Txn& txn, Node& node, const Link& name) {
  txn.AddName(node, name);
  on_renaming(name);
}

void Reconciler::TakeName(Txn& txn, Node& node, const Link& name) {
  on_renaming(name);
  txn.RemoveName(node, name);
}

Link Reconciler::Beside(Txn& txn, const Link& link, std::string_view suffix) {
  constexpr size_t kLongestCount = 21;
  // A name that was tried already goes on to the next count.
  std::string_view stem = link.name;
  uint64_t count = 1;
  if (const size_t at = stem.rfind(suffix); at != std::string_view::npos) {
    const std::string_view tail = stem.substr(at + suffix.size());
    const bool counted =
        tail.starts_with('-') && std::from_chars(tail.begin() + 1, tail.end(), count).ptr == tail.end();
    count = tail.empty() || counted ? count + 1 : 1;
    if (count > 1) stem = stem.substr(0, at);
  }
  stem = stem.substr(0, NAME_MAX - suffix.size() - kLongestCount);
  for (;; ++count) {
    Link other{link.parent, fmt::format("{}{}{}", stem, suffix, count == 1 ? "" : fmt::format("-{}", count))};
    if (txn.GetSlot(other).vacant()) return other;
  }
}

}  // namespace tierfs::placement
