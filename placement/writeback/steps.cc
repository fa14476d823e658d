#include "placement/writeback/steps.h"

#include "base/env/thread.h"
#include "placement/recovery/direct_inode.h"
#include "placement/writeback/first_mode.h"
#include "tiers/backing/silly_names.h"

namespace tierfs::placement {
namespace {

using enum Intent::Kind;

bool MeansNoLinks(int code) {
  return code == EPERM || code == EOPNOTSUPP || code == EMLINK || code == EXDEV || code == ENOSYS;
}

// A landing has moved the backing file's ctime.
void Disturb(Txn& txn, Inode& inode) {
  txn.Edit(inode).validator.ctime = {};
  inode.disturbed_at = Clock::Now();
}

}  // namespace

Result<Steps::Taken> Steps::Execute(const Intent& intent) {
  backlog_.Heartbeat(job_.file, false);
  if (intent.kind == kMove || intent.kind == kLink) return Move(intent);
  TRY(intent.kind == kCreate ? Create(intent.to) : Remove(intent.from));
  return Taken::kYes;
}

Result<> Steps::SyncDir(FileId directory) {
  const Result<DirPtr> dir = tree_.Dir(directory);
  if (dir.code() == ENOENT) return {};
  return TRY(dir)->Sync();
}

Result<> Steps::Create(const Link& backing_link) {
  metad::Attributes attrs;
  std::string target;
  mode_t mode = 0;
  {
    Txn txn(names_);
    const Inode* inode = TRY(txn.Get(job_.file));
    attrs = inode->attrs;
    target = inode->target;
    first_mode_ = mode = FirstMode(tree_, *inode, *TRY(txn.Get(backing_link.parent)), false);
  }
  const DirPtr dir = TRY(tree_.Dir(backing_link.parent));
  const mode_t type = attrs.mode & S_IFMT;
  if (type == S_IFDIR) tree_.before_making_directory(job_.file);
  const Result<> made = tree_.name_gate.Pass(
      backing_link.parent, [&] { return MakeEntry(*dir, backing_link.name, attrs, mode, target); });
  if (!made) Txn(names_).OutdateWatches(job_.file);
  if (made.code() != EEXIST) TRY(made);
  const struct stat attr = TRY(dir->Stat(backing_link.name));
  if ((attr.st_mode & S_IFMT) != type) {
    Txn txn(names_);
    Inode* inode = TRY(txn.Get(job_.file));
    CloseIntent(txn, *inode);
    reconciler_.Yield(txn, *inode, backing_link);
    return Error{EAGAIN};
  }
  TRY(Conclude({.to = backing_link}, attr));
  if (made) return {};
  // Someone else made the same directory. The two are one, and it stays theirs.
  Txn txn(names_);
  txn.Edit(*TRY(txn.Get(job_.file))).changes &= ~(metad::kMode | metad::kOwner);
  return {};
}

Result<struct stat> Steps::Verify(FileId owner, const Link& backing_link) {
  // Another file may be landing through a link of its own, and then what is seen here is soon out of date.
  const auto settled_validator = [&](const Inode& inode) {
    return owner != job_.file && inode.intent ? std::nullopt : std::optional(inode.validator);
  };
  std::optional<Validator> known;
  {
    Txn txn(names_);
    known = settled_validator(*TRY(txn.Get(owner)));
  }
  // What follows may destroy the file, and the client's cache can hide another node's change.
  const std::optional<struct stat> attr = TRY(tree_.Stat(backing_link, true));
  Txn txn(names_);
  Inode* inode = TRY(txn.Get(owner));
  if (attr && (attr->st_mode & S_IFMT) == (inode->attrs.mode & S_IFMT)) {
    const Validator validator = tree_.ValidatorOf(*attr);
    const bool by_inode =
        !inode->is_file() || backing_link.hidden() || (inode->names.empty() && DirectInode::Is(*attr));
    if (inode->is_dir() ||
        (by_inode ? validator.ino == inode->validator.ino : validator.SameContents(inode->validator)))
      return *attr;
  }
  CloseIntent(txn, *TRY(txn.Get(job_.file)));
  if (inode->HasBackingLink(backing_link) && known && settled_validator(*inode) == known)
    reconciler_.Observe(txn, *inode, backing_link, attr);
  return Error{EAGAIN};
}

Result<Steps::Taken> Steps::Move(const Intent& intent) {
  FileId victim = kNoFile;
  bool needs_name = false;
  bool is_new_directory = false;
  ino_t ino = 0;
  {
    Txn txn(names_);
    victim = txn.GetDentry(intent.to).have;
    if (Inode* inode = txn.Find(victim)) inode->disturbed_at = Instant::max();
    const Inode* inode = TRY(txn.Get(job_.file));
    needs_name = !inode->names.empty();
    is_new_directory = needs_name && inode->is_dir() && !inode->replacing() && intent.from.hidden();
    ino = inode->validator.ino;
  }
  if (std::exchange(just_written_, {}) != intent.from) ino = TRY(Verify(job_.file, intent.from)).st_ino;
  const bool same_file = victim != kNoFile && TRY(Verify(victim, intent.to)).st_ino == ino;
  const DirPtr from = TRY(tree_.Dir(intent.from.parent));
  const DirPtr to = TRY(tree_.Dir(intent.to.parent));
  Result<> moved = tree_.name_gate.Pass(intent.to.parent, [&] {
    // A rename onto another link of the same file would leave both.
    if (same_file) return from->Unlink(intent.from.name);
    return intent.kind == kLink
               ? from->Link(intent.from.name, *to, intent.to.name)
               : from->Rename(intent.from.name, *to, intent.to.name, victim != kNoFile || intent.to.hidden());
  });
  if (moved) {
    TRY(Conclude(intent, TRY(tree_.Stat(intent.to))));
    return Taken::kYes;
  }

  const bool taken = moved.code() == EEXIST && !intent.to.hidden();
  const bool shelters = intent.kind == kLink && !needs_name && MeansNoLinks(moved.code());
  if (!taken && !shelters && moved.code() != EXDEV) return moved.error();
  {
    Txn txn(names_);
    Inode* inode = TRY(txn.Get(job_.file));
    if (shelters) {
      txn.SetIntent(*inode, {.kind = kMove, .from = intent.from, .to = intent.to});
    } else {
      CloseIntent(txn, *inode);
    }
    // Two new directories merge, as they would have if ours had been made under its name.
    if (taken && !is_new_directory) {
      reconciler_.Yield(txn, *inode, intent.to);
      return Error{EAGAIN};
    }
  }
  if (!shelters) return Taken::kNeedsCrossing;
  TRY(names_.store().Sync());
  return Move({.kind = kMove, .from = intent.from, .to = intent.to});
}

Result<> Steps::Remove(const Link& backing_link) {
  const struct stat attr = TRY(Verify(job_.file, backing_link));
  const DirPtr dir = TRY(tree_.Dir(backing_link.parent));
  Result<> removed = tree_.name_gate.Pass(backing_link.parent, [&] {
    return S_ISDIR(attr.st_mode) ? dir->RemoveDir(backing_link.name) : dir->Unlink(backing_link.name);
  });
  if (removed.code() == ENOTEMPTY || removed.code() == EEXIST)
    removed = tiers::RemoveDirOnceClosed(*dir, backing_link.name);
  if (removed || removed.code() == ENOENT) return Conclude({.from = backing_link}, std::nullopt);
  if (removed.code() != ENOTEMPTY && removed.code() != EEXIST) return removed;

  Txn txn(names_);
  Inode* inode = TRY(txn.Get(job_.file));
  CloseIntent(txn, *inode);
  if (backing_link.hidden()) {
    if (!inode->former) inode->former = {backing_link.parent, "directory"};
    reconciler_.Revive(txn, *inode);
  } else {
    txn.AddNotice(
        {txn.PathOf(backing_link), "conflict: it holds files from outside the mount, so it was not removed"});
    reconciler_.Forgo(txn, *inode, backing_link);
  }
  return Error{EAGAIN};
}

// Makes a step durable, and only then records it.
Result<> Steps::Conclude(const Intent& intent, const std::optional<struct stat>& attr) {
  if (intent.to.parent != kNoFile) TRY(SyncDir(intent.to.parent));
  if (intent.kind != kLink && intent.from.parent != kNoFile && intent.from.parent != intent.to.parent) {
    TRY(SyncDir(intent.from.parent));
  }
  Txn txn(names_);
  Complete(txn, *TRY(txn.Get(job_.file)), attr);
  return {};
}

void Steps::Complete(Txn& txn, Inode& inode, const std::optional<struct stat>& attr) {
  const Intent intent = inode.intent;
  if (intent.kind == kMove || intent.kind == kRemove) txn.RemoveBackingLink(inode, intent.from);
  if (intent.kind == kRemove) {
    if (inode.is_dir()) tree_.Forget(inode.id);
    Disturb(txn, inode);
    CloseIntent(txn, inode);
    return;
  }
  if (Inode* victim = txn.Find(txn.GetDentry(intent.to).have)) {
    txn.RemoveBackingLink(*victim, intent.to);
    Disturb(txn, *victim);
    backlog_.Poke(*victim);
  }
  txn.AddBackingLink(inode, intent.to);
  if (intent.kind == kCreate) OweAttributes(txn, inode, attr);
  // A change from outside at this very moment must still show against the validator.
  if (attr && (intent.kind == kCreate || !inode.is_file() ||
               tree_.ValidatorOf(*attr).SameContents(inode.validator))) {
    RenewValidator(txn, inode, *attr);
  }
  // A link that someone else makes to it must lead to this inode.
  if (!intent.to.hidden() && !inode.is_dir()) txn.IndexLinked(inode);
  if (!intent.to.hidden() && !inode.rewritten() && (inode.is_file() || inode.names == inode.backing_links))
    inode.Note(FileEvent::kDisplacingNothing);
  if (inode.is_dir() && intent.kind == kMove && (inode.changes & metad::kMode) != 0)
    backlog_.Changed(inode, job_.since);
  CloseIntent(txn, inode);
}

// For an inode whose intent has just created it.
void Steps::OweAttributes(Txn& txn, Inode& inode, const std::optional<struct stat>& made) {
  const Inode* parent = txn.Find(inode.intent.to.parent);
  const bool keeps_mode = first_mode_ && made && parent != nullptr &&
                          KeepsFirstMode(tree_, inode, *parent, *first_mode_, made->st_mode);
  txn.Edit(inode).changes |= (keeps_mode ? 0 : metad::kMode) | metad::kOwner | metad::kTimes | metad::kXattrs;
  for (auto& [name, xattr] : inode.xattrs) xattr.dirty = true;
  inode.former.reset();
}

void Steps::RenewValidator(Txn& txn, Inode& inode, const struct stat& attr) const {
  const Validator& validator = txn.Edit(inode).validator = tree_.ValidatorOf(attr);
  // Another writer would change the mtime that we set, unless times are whole seconds and ours is this one.
  const bool coarse = validator.mtime.nanoseconds == 0 && validator.ctime.nanoseconds == 0;
  inode.racy =
      inode.is_file() && inode.published() && (inode.racy || (coarse && validator.mtime == validator.ctime));
  inode.checked_at = Clock::Now();
  inode.validated_links = attr.st_nlink;
}

void Steps::CloseIntent(Txn& txn, Inode& inode) {
  const Intent intent = inode.intent;
  txn.SetIntent(inode, {});
  if (Inode* spared = intent.kind == kMove ? txn.Find(txn.GetDentry(intent.to).have) : nullptr)
    spared->disturbed_at = std::min(spared->disturbed_at, Clock::Now());
  // Changing an entry sets its directory's mtime, which has to be put back.
  for (const FileId id : {intent.from.parent, intent.to.parent}) {
    Inode* dir = txn.Find(id);
    if (dir == nullptr) continue;
    Disturb(txn, *dir);
    if (dir->removed()) {
      if (dir->residents == 0) backlog_.Poke(*dir);
    } else if (tree_.Owns(*dir)) {
      txn.Edit(*dir).changes |= metad::kTimes;
      backlog_.Changed(*dir, job_.since);
    }
  }
  backlog_.Heartbeat(inode.id, intent.kind != kNone);
}

Result<> Steps::Resolve() {
  Intent intent;
  Validator validator;
  Link backing_link;
  bool is_file = false;
  {
    Txn txn(names_);
    const Inode* inode = txn.Find(job_.file);
    if (inode == nullptr || !inode->intent) return {};
    is_file = inode->is_file();
    intent = inode->intent;
    validator = inode->validator;
    backing_link = intent.kind == kRemove ? intent.from : intent.to;
    if (intent.kind == kWrite && !inode->backing_links.empty()) backing_link = inode->backing_links.front();
  }
  const std::optional<struct stat> attr =
      backing_link.name.empty() ? std::nullopt : TRY(tree_.Stat(backing_link, true));
  const bool is_ours = attr && attr->st_ino == validator.ino;
  if (intent.kind == kCreate && attr && (backing_link.hidden() || is_file)) {
    // Nothing says how far it got, so it is made again.
    const DirPtr dir = TRY(tree_.Dir(backing_link.parent));
    TRY(S_ISDIR(attr->st_mode) ? dir->RemoveDir(backing_link.name) : dir->Unlink(backing_link.name));
    TRY(dir->Sync());
  } else if (intent.kind == kCreate) {
    if (attr && S_ISDIR(attr->st_mode)) return Conclude(intent, attr);
  } else if (intent.kind == kRemove) {
    if (!attr) return Conclude(intent, attr);
  } else if (intent.kind != kWrite && is_ours) {
    // A crash between the syncs of two directories can leave a moved file in both.
    const std::optional<struct stat> source = TRY(tree_.Stat(intent.from, true));
    if (intent.kind == kMove && source && source->st_ino == validator.ino && !S_ISDIR(source->st_mode)) {
      TRY(TRY(tree_.Dir(intent.from.parent))->Unlink(intent.from.name));
    }
    return Conclude(intent, attr);
  } else if (is_ours && is_file && !backing_link.hidden()) {
    // If a loss of power undid what the validator is about to say, that would pass for someone else's change.
    TRY(TRY(tree_.Dir(backing_link.parent))->SyncAttrs(backing_link.name));
  }
  Txn txn(names_);
  Inode* inode = TRY(txn.Get(job_.file));
  if (intent.kind == kWrite && is_ours) RenewValidator(txn, *inode, *attr);
  CloseIntent(txn, *inode);
  return {};
}

}  // namespace tierfs::placement
