#include "placement/recovery/direct_inode.h"
#include "placement/writeback/crossing.h"
#include "placement/writeback/first_mode.h"
#include "placement/writeback/landing.h"
#include "tiers/backing/silly_names.h"

namespace tierfs::placement {
namespace {

using enum Intent::Kind;

bool MeansNoLinks(int code) {
  return code == EPERM || code == EOPNOTSUPP || code == EMLINK || code == EXDEV || code == ENOSYS;
}

// A landing of another node has moved the backing file's ctime.
void Disturb(Txn& txn, Node& node) {
  txn.Edit(node).stamp.ctime = {};
  node.disturbed_at = Clock::now();
}

}  // namespace

Result<Landing::Stop> Landing::Execute(const Intent& intent) {
  engine_.backlog.Heartbeat(job_.file, false);
  if (intent.kind == kMove || intent.kind == kLink) return Move(intent);
  TRY(intent.kind == kCreate ? Create(intent.to) : Remove(intent.from));
  return Stop();
}

Result<> Landing::SyncDir(FileId directory) {
  const Result<DirPtr> dir = engine_.tree.Dir(directory);
  if (dir.code() == ENOENT) return {};
  return TRY(dir)->Sync();
}

Result<> Landing::Create(const Link& place) {
  metad::Attributes attrs;
  std::string target;
  mode_t mode = 0;
  {
    Txn txn(engine_.names);
    const Node* node = TRY(txn.Get(job_.file));
    attrs = node->attrs;
    target = node->target;
    first_mode_ = mode = FirstMode(engine_.tree, *node, *TRY(txn.Get(place.parent)), false);
  }
  const DirPtr dir = TRY(engine_.tree.Dir(place.parent));
  const mode_t type = attrs.mode & S_IFMT;
  if (type == S_IFDIR) engine_.before_making_directory(job_.file);
  const Result<> made =
      engine_.name_gate.Pass(place.parent, [&] { return MakeEntry(*dir, place.name, attrs, mode, target); });
  if (!made) Txn(engine_.names).OutdateProbes(job_.file);
  if (made.code() != EEXIST) TRY(made);
  const struct stat attr = TRY(dir->Stat(place.name));
  if ((attr.st_mode & S_IFMT) != type) {
    Txn txn(engine_.names);
    Node* node = TRY(txn.Get(job_.file));
    CloseIntent(txn, *node);
    engine_.reconciler.Yield(txn, *node, place);
    return Error{EAGAIN};
  }
  TRY(Conclude({.to = place}, attr));
  if (made) return {};
  // Someone else made the same directory. The two are one, and it stays theirs.
  Txn txn(engine_.names);
  txn.Edit(*TRY(txn.Get(job_.file))).changes &= ~(metad::kMode | metad::kOwner);
  return {};
}

Result<struct stat> Landing::Verify(FileId owner, const Link& place) {
  // Another file may be landing through a link of its own, and then what is seen here is soon out of date.
  const auto settled_stamp = [&](const Node& node) {
    return owner != job_.file && node.intent ? std::nullopt : std::optional(node.stamp);
  };
  std::optional<Stamp> known;
  {
    Txn txn(engine_.names);
    known = settled_stamp(*TRY(txn.Get(owner)));
  }
  // What follows may destroy the file, and the client's cache can hide another node's change.
  const std::optional<struct stat> attr = TRY(engine_.tree.Stat(place, true));
  Txn txn(engine_.names);
  Node* node = TRY(txn.Get(owner));
  if (attr && (attr->st_mode & S_IFMT) == (node->attrs.mode & S_IFMT)) {
    const Stamp stamp = engine_.tree.StampOf(*attr);
    const bool by_inode =
        !node->is_file() || place.hidden() || (node->names.empty() && DirectInode::Is(*attr));
    if (node->is_dir() || (by_inode ? stamp.inode == node->stamp.inode : stamp.SameContents(node->stamp)))
      return *attr;
  }
  CloseIntent(txn, *TRY(txn.Get(job_.file)));
  if (node->HasPlace(place) && known && settled_stamp(*node) == known)
    engine_.reconciler.Observe(txn, *node, place, attr);
  return Error{EAGAIN};
}

Result<Landing::Stop> Landing::Move(const Intent& intent) {
  FileId victim = kNoFile;
  bool needs_name = false;
  bool is_new_directory = false;
  ino_t inode = 0;
  {
    Txn txn(engine_.names);
    victim = txn.GetSlot(intent.to).have;
    if (Node* node = txn.Find(victim)) node->disturbed_at = Instant::max();
    const Node* node = TRY(txn.Get(job_.file));
    needs_name = !node->names.empty();
    is_new_directory = needs_name && node->is_dir() && !node->replacing && intent.from.hidden();
    inode = node->stamp.inode;
  }
  if (std::exchange(just_written_, {}) != intent.from) inode = TRY(Verify(job_.file, intent.from)).st_ino;
  const bool same_file = victim != kNoFile && TRY(Verify(victim, intent.to)).st_ino == inode;
  const DirPtr from = TRY(engine_.tree.Dir(intent.from.parent));
  const DirPtr to = TRY(engine_.tree.Dir(intent.to.parent));
  Result<> moved = engine_.name_gate.Pass(intent.to.parent, [&] {
    // A rename onto another link of the same file would leave both.
    if (same_file) return from->Unlink(intent.from.name);
    return intent.kind == kLink
               ? from->Link(intent.from.name, *to, intent.to.name)
               : from->Rename(intent.from.name, *to, intent.to.name, victim != kNoFile || intent.to.hidden());
  });
  if (moved) {
    TRY(Conclude(intent, TRY(engine_.tree.Stat(intent.to))));
    return Stop();
  }

  const bool taken = moved.code() == EEXIST && !intent.to.hidden();
  const bool shelters = intent.kind == kLink && !needs_name && MeansNoLinks(moved.code());
  if (!taken && !shelters && moved.code() != EXDEV) return moved.error();
  {
    Txn txn(engine_.names);
    Node* node = TRY(txn.Get(job_.file));
    if (shelters) {
      txn.SetIntent(*node, {.kind = kMove, .from = intent.from, .to = intent.to});
    } else {
      CloseIntent(txn, *node);
    }
    // Two new directories merge, as they would have if ours had been made under its name.
    if (taken && !is_new_directory) {
      engine_.reconciler.Yield(txn, *node, intent.to);
      return Error{EAGAIN};
    }
  }
  if (!shelters) return Stop(TRY(Crossing(engine_, job_).Prepare(intent)));
  TRY(engine_.store.Sync());
  return Move({.kind = kMove, .from = intent.from, .to = intent.to});
}

Result<> Landing::Remove(const Link& place) {
  const struct stat attr = TRY(Verify(job_.file, place));
  const DirPtr dir = TRY(engine_.tree.Dir(place.parent));
  Result<> removed = engine_.name_gate.Pass(place.parent, [&] {
    return S_ISDIR(attr.st_mode) ? dir->RemoveDir(place.name) : dir->Unlink(place.name);
  });
  if (removed.code() == ENOTEMPTY || removed.code() == EEXIST)
    removed = tiers::RemoveDirOnceClosed(*dir, place.name);
  if (removed || removed.code() == ENOENT) return Conclude({.from = place}, std::nullopt);
  if (removed.code() != ENOTEMPTY && removed.code() != EEXIST) return removed;

  Txn txn(engine_.names);
  Node* node = TRY(txn.Get(job_.file));
  CloseIntent(txn, *node);
  if (place.hidden()) {
    if (!node->former) node->former = {place.parent, "directory"};
    engine_.reconciler.Revive(txn, *node);
  } else {
    txn.AddNotice(
        {txn.PathOf(place), "conflict: it holds files from outside the mount, so it was not removed"});
    engine_.reconciler.Forgo(txn, *node, place);
  }
  return Error{EAGAIN};
}

// Makes a step durable, and only then records it.
Result<> Landing::Conclude(const Intent& intent, const std::optional<struct stat>& attr) {
  if (intent.to.parent != kNoFile) TRY(SyncDir(intent.to.parent));
  if (intent.kind != kLink && intent.from.parent != kNoFile && intent.from.parent != intent.to.parent) {
    TRY(SyncDir(intent.from.parent));
  }
  Txn txn(engine_.names);
  Complete(txn, *TRY(txn.Get(job_.file)), attr);
  return {};
}

void Landing::Complete(Txn& txn, Node& node, const std::optional<struct stat>& attr) {
  const Intent intent = node.intent;
  if (intent.kind == kMove || intent.kind == kRemove) txn.RemovePlace(node, intent.from);
  if (intent.kind == kRemove) {
    if (node.is_dir()) engine_.tree.Forget(node.id);
    CloseIntent(txn, node);
    return;
  }
  if (Node* victim = txn.Find(txn.GetSlot(intent.to).have)) {
    txn.RemovePlace(*victim, intent.to);
    Disturb(txn, *victim);
    engine_.backlog.Poke(*victim);
  }
  txn.AddPlace(node, intent.to);
  if (intent.kind == kCreate) OweAttributes(txn, node, attr);
  // A change from outside at this very moment must still show against the stamp.
  if (attr &&
      (intent.kind == kCreate || !node.is_file() || engine_.tree.StampOf(*attr).SameContents(node.stamp))) {
    Restamp(txn, node, *attr);
  }
  // A link that someone else makes to it must lead to this node.
  if (!intent.to.hidden() && !node.is_dir()) txn.IndexLinked(node);
  if (!intent.to.hidden() && !node.rewritten && (node.is_file() || node.names == node.places))
    node.replacing = false;
  if (node.is_dir() && intent.kind == kMove && (node.changes & metad::kMode) != 0)
    engine_.backlog.Changed(node, job_.since);
  CloseIntent(txn, node);
}

// For a node whose intent has just created it.
void Landing::OweAttributes(Txn& txn, Node& node, const std::optional<struct stat>& made) {
  const Node* parent = txn.Find(node.intent.to.parent);
  const bool keeps_mode = first_mode_ && made && parent != nullptr &&
                          KeepsFirstMode(engine_.tree, node, *parent, *first_mode_, made->st_mode);
  txn.Edit(node).changes |= (keeps_mode ? 0 : metad::kMode) | metad::kOwner | metad::kTimes | metad::kXattrs;
  for (auto& [name, xattr] : node.xattrs) xattr.dirty = true;
  node.former.reset();
}

void Landing::Restamp(Txn& txn, Node& node, const struct stat& attr) const {
  const Stamp& stamp = txn.Edit(node).stamp = engine_.tree.StampOf(attr);
  // Another writer would change the mtime that we set, unless times are whole seconds and ours is this one.
  const bool coarse = stamp.mtime.nanoseconds == 0 && stamp.ctime.nanoseconds == 0;
  node.racy = node.is_file() && node.published() && (node.racy || (coarse && stamp.mtime == stamp.ctime));
  node.checked_at = Clock::now();
  node.stamped_links = attr.st_nlink;
}

void Landing::CloseIntent(Txn& txn, Node& node) {
  const Intent intent = node.intent;
  txn.SetIntent(node, {});
  if (Node* spared = intent.kind == kMove ? txn.Find(txn.GetSlot(intent.to).have) : nullptr)
    spared->disturbed_at = std::min(spared->disturbed_at, Clock::now());
  // Changing an entry sets its directory's mtime, which has to be put back.
  for (const FileId id : {intent.from.parent, intent.to.parent}) {
    Node* dir = txn.Find(id);
    if (dir == nullptr) continue;
    Disturb(txn, *dir);
    if (dir->removed()) {
      if (dir->residents == 0) engine_.backlog.Poke(*dir);
    } else if (engine_.tree.Owns(*dir)) {
      txn.Edit(*dir).changes |= metad::kTimes;
      engine_.backlog.Changed(*dir, job_.since);
    }
  }
  engine_.backlog.Heartbeat(node.id, intent.kind != kNone);
}

Result<> Landing::Resolve() {
  Intent intent;
  Stamp stamp;
  Link place;
  bool is_file = false;
  {
    Txn txn(engine_.names);
    const Node* node = txn.Find(job_.file);
    if (node == nullptr || !node->intent) return {};
    is_file = node->is_file();
    intent = node->intent;
    stamp = node->stamp;
    place = intent.kind == kRemove ? intent.from : intent.to;
    if (intent.kind == kWrite && !node->places.empty()) place = node->places.front();
  }
  const std::optional<struct stat> attr =
      place.name.empty() ? std::nullopt : TRY(engine_.tree.Stat(place, true));
  const bool is_ours = attr && attr->st_ino == stamp.inode;
  if (intent.kind == kCreate && attr && (place.hidden() || is_file)) {
    // Nothing says how far it got, so it is made again.
    const DirPtr dir = TRY(engine_.tree.Dir(place.parent));
    TRY(S_ISDIR(attr->st_mode) ? dir->RemoveDir(place.name) : dir->Unlink(place.name));
    TRY(dir->Sync());
  } else if (intent.kind == kCreate) {
    if (attr && S_ISDIR(attr->st_mode)) return Conclude(intent, attr);
  } else if (intent.kind == kRemove) {
    if (!attr) return Conclude(intent, attr);
  } else if (intent.kind != kWrite && is_ours) {
    // A crash between the syncs of two directories can leave a moved file in both.
    const std::optional<struct stat> source = TRY(engine_.tree.Stat(intent.from, true));
    if (intent.kind == kMove && source && source->st_ino == stamp.inode && !S_ISDIR(source->st_mode)) {
      TRY(TRY(engine_.tree.Dir(intent.from.parent))->Unlink(intent.from.name));
    }
    return Conclude(intent, attr);
  }
  Txn txn(engine_.names);
  Node* node = TRY(txn.Get(job_.file));
  if (intent.kind == kWrite && is_ours) Restamp(txn, *node, *attr);
  CloseIntent(txn, *node);
  return {};
}

}  // namespace tierfs::placement
