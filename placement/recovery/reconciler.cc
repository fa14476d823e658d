#include "placement/recovery/reconciler.h"

#include <fmt/core.h>

#include <charconv>
#include <climits>
#include <ranges>

#include "base/env/thread.h"
#include "placement/recovery/direct_inode.h"

namespace tierfs::placement {
namespace {

constexpr std::string_view kConflictSuffix = ".tierfs-conflict";
constexpr unsigned kEverything = metad::kData | metad::kMode | metad::kOwner | metad::kTimes | metad::kXattrs;

// Some file systems keep whole seconds, so a second change this soon may leave the times as they are.
bool Recent(const Validator& validator) {
  constexpr int64_t kSeconds = 2;
  const Timestamp now = Timestamp::Now();
  return Timestamp{now.seconds - kSeconds, now.nanoseconds} < validator.ctime &&
         validator.ctime.seconds <= now.seconds + kSeconds;
}

bool SameFile(const Inode& inode, const struct stat& attr) {
  // A link that is made again often gets the same inode.
  const bool other_link = S_ISLNK(attr.st_mode) && inode.published() &&
                          (static_cast<uint64_t>(attr.st_size) != inode.validator.size ||
                           Timestamp::From(attr.st_mtim) != inode.validator.mtime);
  if (other_link) return false;
  // A directory is known by its entries, each of which is checked in its turn.
  return (attr.st_mode & S_IFMT) == (inode.attrs.mode & S_IFMT) &&
         (inode.is_dir() || attr.st_ino == inode.validator.ino);
}

// A file that was written again with its old size and mtime has only a new ctime, and no other cause for one.
bool MayBeRewritten(const Inode& inode, const struct stat& attr) {
  const metad::Attributes& ours = inode.attrs;
  if (inode.validator.ctime == Timestamp()) return false;
  return Timestamp::From(attr.st_ctim) != inode.validator.ctime && attr.st_nlink == inode.validated_links &&
         ((inode.changes & (metad::kMode | metad::kOwner)) != 0 ||
          std::tie(attr.st_mode, attr.st_uid, attr.st_gid) == std::tie(ours.mode, ours.uid, ours.gid));
}

bool HasLostALink(const Inode& inode, const struct stat& attr) {
  return inode.backing_links.size() > std::max<size_t>(attr.st_nlink, 1);
}

// Whether the attributes that the job sees are those of the backing file, but for changes that are to land.
bool ShowsBackingFile(const Inode& inode) {
  return !inode.removed() && inode.published() && !inode.rewritten() && inode.unsettled == 0;
}

// Its names, and the links that we have not met.
uint32_t CountLinks(const Inode& inode, const struct stat& attr) {
  const size_t unknown = attr.st_nlink - std::min<size_t>(attr.st_nlink, inode.backing_links.size());
  return std::max<size_t>(inode.names.size() + unknown, 1);
}

}  // namespace

Result<bool> Reconciler::Refresh(const Link& link) {
  std::vector<Link> doubtful;
  const bool changed = TRY(RefreshOne(link, doubtful));
  if (doubtful.empty()) return changed;
  // The link itself comes last, so that the count of links is taken anew.
  doubtful.push_back(link);
  std::vector<Link> again;
  for (const Link& backing_link : doubtful) TRY(RefreshOne(backing_link, again));
  return changed;
}

Result<bool> Reconciler::RefreshOne(const Link& link, std::vector<Link>& doubtful) {
  for (bool fresh = false;;) {
    std::shared_ptr<metad::ChangeWatch> watch;
    Dentry before;
    Validator known;
    {
      Txn txn(names_);
      before = txn.GetDentry(link);
      const Inode* inode = txn.Find(before.have);
      if (before.mover != kNoFile || (inode == nullptr ? !before.vacant() : static_cast<bool>(inode->intent)))
        return false;
      if (inode != nullptr) known = inode->validator;
      watch = txn.StartWatch(link.parent);
    }
    const Instant asked = Clock::Now();
    const std::optional<struct stat> attr = TRY(tree_.Stat(link, fresh));
    if (fresh && attr && TRY(Follow(before.have, known, *attr, asked))) return true;

    Txn txn(names_);
    const Dentry dentry = txn.GetDentry(link);
    Inode* inode = txn.Find(dentry.have);
    if (watch->touched.contains(link.name) || dentry.have != before.have) continue;
    if (inode == nullptr) {
      const Inode* parent = txn.Find(link.parent);
      if (!attr || !dentry.vacant() || names_.IsHidden(link.name) || parent == nullptr || parent->removed())
        return false;
      Import(txn, link, *attr, asked);
      inode = txn.Find(txn.GetDentry(link).have);
      inode->checked_at = std::max(inode->checked_at, asked);
      if (HasLostALink(*inode, *attr)) doubtful = inode->backing_links;
      return true;
    }
    if (inode->intent || inode->validator != known) continue;
    if (attr && IsStale(*inode, *attr, asked)) return false;
    // The backing file system's cache may be older than our own last landing.
    if (attr && !inode->is_dir() && tree_.ValidatorOf(*attr) != known && !std::exchange(fresh, true))
      continue;
    const bool changed = Observe(txn, *inode, link, attr);
    Inode* current = txn.Find(txn.GetDentry(link).have);
    if (current == nullptr) return changed;
    current->checked_at = asked;
    if (attr && HasLostALink(*current, *attr)) doubtful = current->backing_links;
    return changed;
  }
}

bool Reconciler::IsStale(const Inode& inode, const struct stat& attr, Instant asked) const {
  return inode.disturbed_at >= asked && SameFile(inode, attr) &&
         (inode.is_dir() || tree_.ValidatorOf(attr).SameContents(inode.validator));
}

Result<bool> Reconciler::Follow(FileId id, const Validator& known, const struct stat& attr, Instant asked) {
  const Validator validator = tree_.ValidatorOf(attr);
  if (!S_ISREG(attr.st_mode) || validator.ino != known.ino || validator.size <= known.size) return false;
  const LayoutPtr layout = TRY(layouts_.Find(id));
  if (!layout) return false;
  const LayoutLock lock(layout->mutex);
  {
    Txn txn(names_);
    Inode* inode = txn.Find(id);
    if (inode == nullptr || inode->validator != known || inode->opens == 0 || inode->writers > 0 ||
        inode->pending() || layout->dirty()) {
      return false;
    }
    Adopt(txn, *inode, attr);
    inode->grown = true;
    inode->checked_at = asked;
    inode->touched_at = Clock::Now();
    layout->size = layout->base_size = validator.size;
    layout->unsaved = true;
    hierarchy_.Save(*layout, txn);
  }
  // Nothing says that it was only appended to.
  buffer_.DropClean(*layout);
  hierarchy_.Save(*layout);
  return true;
}

Result<> Reconciler::RefreshRoot() {
  std::optional<Validator> known;
  {
    Txn txn(names_);
    if (const Inode* root = txn.Find(kRootId)) known = root->validator;
  }
  const Instant asked = Clock::Now();
  const struct stat attr = TRY(tree_.root().Stat("."));
  Txn txn(names_);
  Inode* root = txn.Find(kRootId);
  if (root == nullptr) {
    root = &txn.Add(kRootId);
    root->attrs = metad::Attributes::From(attr);
    root->validator = tree_.ValidatorOf(attr);
    root->number = txn.NumberFor(0, attr.st_ino);
  } else if (!root->intent && root->validator == known && !IsStale(*root, attr, asked)) {
    Observe(txn, *root, {}, attr);
  }
  root->checked_at = asked;
  return {};
}

Result<bool> Reconciler::RefreshAround(FileId id) {
  std::vector<Link> links;
  {
    Txn txn(names_);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr) return true;
    links = inode->backing_links;
    std::vector<Link> entries = inode->names;
    entries.insert(entries.end(), links.begin(), links.end());
    if (inode->has_role()) entries.push_back(inode->home);
    for (const Link& entry : entries) {
      for (const Inode* dir = txn.Find(entry.parent); dir != nullptr && !dir->backing_links.empty();) {
        tree_.Forget(dir->id);
        links.push_back(dir->backing_links.front());
        dir = txn.Find(links.back().parent);
      }
    }
  }
  bool changed = false;
  for (const Link& link : std::views::reverse(links)) changed = TRY(Refresh(link)) || changed;
  return changed;
}

void Reconciler::Import(Txn& txn, const Link& link, const struct stat& attr, Instant asked) {
  const Validator validator = tree_.ValidatorOf(attr);
  const bool linked = attr.st_nlink > 1 && !S_ISDIR(attr.st_mode);
  Inode* inode = linked ? txn.FindLinked(validator) : nullptr;
  if (inode == nullptr || !SameFile(*inode, attr) ||
      (!inode->in_backing() && !inode->validator.SameContents(validator))) {
    inode = &txn.Add();
    inode->number = txn.NumberFor(validator.device, validator.ino);
    inode->attrs = metad::Attributes::From(attr);
    inode->validator = validator;
    inode->racy = Recent(validator);
    inode->touched_at = Clock::Now();
    // Another link to it may be made at any time.
    if (!inode->is_dir()) txn.IndexLinked(*inode);
  }
  txn.AddName(*inode, link);
  txn.AddBackingLink(*inode, link);
  inode->attrs.links = std::max<uint32_t>(inode->attrs.links, inode->names.size());
  // A landing through another of its links may have ended since.
  if (!inode->intent && inode->checked_at < asked && !IsStale(*inode, attr, asked))
    Observe(txn, *inode, link, attr);
}

bool Reconciler::Observe(Txn& txn, Inode& inode, const Link& backing_link,
                         const std::optional<struct stat>& attr) {
  if (!attr || !SameFile(inode, *attr)) {
    Disown(txn, inode, backing_link, attr.has_value());
    return true;
  }
  const Validator validator = tree_.ValidatorOf(*attr);
  if (validator == inode.validator && !inode.racy) {
    inode.validated_links = attr->st_nlink;
    // A link that left with its directory has not changed the file.
    if (!inode.is_dir() && ShowsBackingFile(inode) && inode.attrs.links != CountLinks(inode, *attr))
      txn.Edit(inode).attrs.links = CountLinks(inode, *attr);
    return false;
  }
  const bool changed = validator != inode.validator;
  if (!inode.is_file() || backing_link.hidden() || validator.SameContents(inode.validator) ||
      (inode.names.empty() && DirectInode::Is(*attr))) {
    if (MayBeRewritten(inode, *attr)) inode.touched_at = Clock::Now();
    Adopt(txn, inode, *attr);
  } else if (inode.names.empty()) {
    for (const Link& doomed : std::vector(inode.backing_links)) Disown(txn, inode, doomed, true);
  } else {
    Displace(txn, inode, *attr);
  }
  return changed;
}

// Takes the backing file's attributes, where ours are not waiting to land.
void Reconciler::Adopt(Txn& txn, Inode& inode, const struct stat& attr) {
  const Validator validator = tree_.ValidatorOf(attr);
  if (inode.is_dir() && validator.ino != inode.validator.ino) {
    txn.RetireInode(inode.validator);
    txn.OutdateWatches(inode.id);
    tree_.Forget(inode.id);
  }
  const Validator before = std::exchange(txn.Edit(inode).validator, validator);
  // What our own landings do to a directory or a link is no change to the job.
  const bool disturbed =
      before.ctime == Timestamp() || (inode.is_dir() && (inode.changes & metad::kTimes) != 0);
  const bool changed = disturbed ? !inode.is_dir() && !validator.SameContents(before) : validator != before;
  inode.validated_links = attr.st_nlink;
  if (changed || inode.racy) {
    inode.racy = inode.is_file() && Recent(validator);
    ++inode.epoch;
  }
  if (!ShowsBackingFile(inode)) return;

  const metad::Attributes theirs = metad::Attributes::From(attr);
  metad::Attributes& ours = inode.attrs;
  if ((inode.changes & metad::kMode) == 0) ours.mode = theirs.mode;
  if ((inode.changes & metad::kOwner) == 0) std::tie(ours.uid, ours.gid) = std::tie(theirs.uid, theirs.gid);
  if (changed && (inode.changes & metad::kTimes) == 0) {
    ours.atime = theirs.atime;
    // Ours may be finer than the backing directory can keep.
    if (validator.mtime != before.mtime) ours.mtime = theirs.mtime;
  }
  if (changed && (inode.changes & metad::kData) == 0)
    std::tie(ours.size, ours.allocated_bytes) = std::tie(theirs.size, theirs.allocated_bytes);
  if (changed) ours.ctime = std::max(ours.ctime, theirs.ctime);
  ours.device = theirs.device;
  inode.target.clear();
  if (!inode.is_dir()) ours.links = CountLinks(inode, attr);
  if (inode.is_dir() && (changed || theirs.links >= 2)) ours.links = theirs.links;
  if (!inode.is_dir()) txn.IndexLinked(inode);
  if (inode.xattr_source != kNoFile) return;
  std::erase_if(inode.xattrs, [](const auto& item) { return !item.second.dirty; });
  inode.xattrs_known = false;
}

// The same backing file has other contents. The names go to a fresh inode, and whoever has the old one open
// keeps it.
void Reconciler::Displace(Txn& txn, Inode& inode, const struct stat& attr) {
  const bool dirty = (inode.changes & metad::kData) != 0;
  Inode& fresh = txn.Add();
  fresh.number = inode.number;
  fresh.attrs = inode.attrs;
  fresh.validator = inode.validator;
  fresh.touched_at = Clock::Now();
  if (!dirty) {
    fresh.changes = inode.changes & ~metad::kTimes;
    fresh.xattrs = inode.xattrs;
  }
  txn.Edit(inode).former = inode.names.front();
  for (const Link& name : std::vector(inode.names)) {
    TakeName(txn, inode, name);
    txn.AddName(fresh, name);
  }
  for (const Link& backing_link : std::vector(inode.backing_links)) {
    txn.RemoveBackingLink(inode, backing_link);
    txn.AddBackingLink(fresh, backing_link);
  }
  Adopt(txn, fresh, attr);
  txn.IndexLinked(fresh);
  inode.attrs.links = 0;
  if (fresh.pending() && dirty) backlog_.Declare(fresh);
  if (fresh.pending() && !dirty) backlog_.Transfer(inode.id, fresh);
  if (dirty) Revive(txn, inode);
  backlog_.Poke(inode);
}

void Reconciler::Forgo(Txn& txn, Inode& inode, const Link& backing_link) {
  txn.RemoveBackingLink(inode, backing_link);
  txn.OutdateWatches(backing_link.parent);
  if (inode.is_dir()) tree_.Forget(inode.id);
  if (const Inode* parent = txn.Find(backing_link.parent); parent != nullptr && parent->pending())
    backlog_.Poke(*parent);
  backlog_.Poke(inode);
}

// What is at `backing_link` is no longer this inode.
void Reconciler::Disown(Txn& txn, Inode& inode, const Link& backing_link, bool replaced) {
  const bool wanted = inode.HasName(backing_link);
  if (!wanted && replaced && inode.names.empty() && txn.GetDentry(backing_link).want == kNoFile) {
    txn.AddNotice(
        {txn.PathOf(backing_link), "conflict: it was changed outside the mount, so it was not removed"});
  }
  Forgo(txn, inode, backing_link);
  // Its new contents owe nothing to the old ones, and nobody else wants the name: it lands as a new file.
  if (wanted && !replaced && inode.rewritten() && !inode.in_backing()) return;
  if (wanted) {
    TakeName(txn, inode, backing_link);
    inode.attrs.links = inode.is_dir() ? 0 : std::max(inode.attrs.links, 1U) - 1;
  }
  if (!inode.in_backing() && (wanted || !inode.removed())) LoseBackingLink(txn, inode, backing_link);
}

void Reconciler::LoseBackingLink(Txn& txn, Inode& inode, const Link& backing_link) {
  // What stood under a hidden name is made again, if the tiers still have all of it.
  if (backing_link.hidden() && !inode.names.empty()) return;
  inode.former = backing_link;
  const bool worth_keeping = inode.is_dir() ? inode.unsettled > 0 : (inode.changes & metad::kData) != 0;
  if (inode.names.empty()) {
    if (worth_keeping) Revive(txn, inode);
    return;
  }
  txn.AddNotice(
      {txn.PathOf(inode), fmt::format("conflict: {} was removed or replaced outside the mount before "
                                      "it could take this name",
                                      txn.PathOf(backing_link))});
  if (worth_keeping) return;
  for (const Link& name : std::vector(inode.names)) {
    TakeName(txn, inode, name);
    // Nothing takes the place of what it was to replace, so that stays.
    Inode* under = txn.Find(txn.GetDentry(name).have);
    if (under != nullptr && under->removed() && !under->intent && txn.GetDentry(name).mover == kNoFile)
      Forgo(txn, *under, name);
  }
  inode.attrs.links = 0;
}

void Reconciler::Revive(Txn& txn, Inode& inode) {
  Link link = *inode.former;
  Inode* parent = txn.Find(link.parent);
  if (parent != nullptr && parent->removed() && parent->former && !parent->in_backing()) Revive(txn, *parent);
  if (parent == nullptr || parent->removed()) link.parent = kRootId;

  if (!inode.is_dir() || inode.in_backing() || !txn.GetDentry(link).vacant()) {
    const std::string path = txn.PathOf(link);
    link = Beside(txn, link, kConflictSuffix);
    txn.AddNotice(
        {path, fmt::format("conflict: it was changed or removed outside the mount; ours is kept as {}",
                           txn.PathOf(link))});
  }
  // The file that has taken its name may have taken its number too.
  inode.number = Txn::OwnNumber(txn.NewId());
  GiveName(txn, inode, link);
  inode.attrs.links = inode.is_dir() ? 2 : 1;
  inode.changes |= inode.is_file() ? kEverything : kEverything & ~metad::kData;
  inode.Note(FileEvent::kDisplacingNothing);
  backlog_.Declare(inode);
}

void Reconciler::Yield(Txn& txn, Inode& inode, const Link& name) {
  txn.OutdateWatches(name.parent);
  if (inode.IsRetainedAt(name)) {
    if (inode.previous()) {
      txn.SetRole(inode, FileEvent::kSetBesideLog, Beside(txn, name, kPreviousSuffix));
    } else {
      txn.SetRole(inode, FileEvent::kLetGo);
    }
    backlog_.Heartbeat(inode.id, true);
    return;
  }
  if (!inode.HasName(name)) return;
  const Link other = Beside(txn, name, kConflictSuffix);
  txn.AddNotice(
      {txn.PathOf(name), fmt::format("conflict: it was made or changed outside the mount; ours is kept as {}",
                                     txn.PathOf(other))});
  TakeName(txn, inode, name);
  GiveName(txn, inode, other);
  inode.Note(FileEvent::kDisplacingNothing);
  backlog_.Poke(inode);
}

void Reconciler::GiveName(Txn& txn, Inode& inode, const Link& name) const {
  txn.AddName(inode, name);
  on_renaming(name);
}

void Reconciler::TakeName(Txn& txn, Inode& inode, const Link& name) const {
  on_renaming(name);
  txn.RemoveName(inode, name);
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
    if (txn.GetDentry(other).vacant()) return other;
  }
}

}  // namespace tierfs::placement
