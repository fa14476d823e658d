#include "placement/writeback/attribute_landing.h"

#include <fmt/core.h>

#include "placement/rules/hints.h"

namespace tierfs::placement {
namespace {

constexpr unsigned kAttributes = metad::kMode | metad::kOwner | metad::kTimes | metad::kXattrs;

// The backing directory will never take this, however long we wait.
bool Never(int code) {
  return code == EPERM || code == EOPNOTSUPP || code == ENOSYS || code == E2BIG || code == ERANGE ||
         code == EINVAL;
}

// A directory whose entries have yet to land, or its move, which rewrites "..", cannot shut its owner out.
// The last of those steps brings it back here.
bool StaysUnlocked(const Inode& inode) {
  return inode.is_dir() && (inode.unsettled > 0 || inode.names != inode.backing_links) &&
         (inode.attrs.mode & S_IRWXU) != S_IRWXU;
}

bool HasToLand(const std::pair<const std::string, metad::Xattr>& xattr) {
  return xattr.second.dirty && !IsStoredHint(xattr.first);
}

}  // namespace

// Whether all that can land for now has. A needless step would wake those who wait, and they this job again.
Result<bool> AttributeLanding::OnlyLockingIsLeft() const {
  Link backing_link;
  mode_t mode = 0;
  {
    Txn txn(names_);
    const Inode* inode = txn.Find(file_);
    if (inode == nullptr || inode->changes != metad::kMode || inode->backing_links.empty() ||
        !StaysUnlocked(*inode))
      return false;
    backing_link = inode->backing_links.front();
    mode = inode->attrs.mode | S_IRWXU;
  }
  const std::optional<struct stat> attr = TRY(tree_.Stat(backing_link));
  return attr && attr->st_mode == mode;
}

Result<Stop> AttributeLanding::Land() {
  if (TRY(OnlyLockingIsLeft())) return Stop();
  Link backing_link;
  {
    Txn txn(names_);
    Inode* inode = txn.Find(file_);
    if (inode == nullptr || !inode->in_backing() || (inode->changes & kAttributes) == 0) return Stop();
    // What is left of a file with data was changed after the job began.
    if ((inode->changes & metad::kData) != 0 || (inode->removed() && !inode->retained())) return Stop();
    if (inode->id != kRootId) backing_link = inode->backing_links.front();
    if (Stop stop = inode->id != kRootId ? plans_.AwaitEntry(txn, *inode, backing_link) : Stop()) return stop;
    txn.SetIntent(*inode, {.kind = Intent::Kind::kWrite});
  }
  TRY(names_.store().Sync());
  const bool top = file_ == kRootId;
  const std::string name = top ? "." : backing_link.name;
  const struct stat current = TRY(top ? tree_.root().Stat(name) : steps_.Verify(file_, backing_link));
  const DirPtr dir = TRY(tree_.Dir(top ? kRootId : backing_link.parent));
  const Plan plan = TRY(Set(current, [&](const auto& update) { return dir->SetAttrs(name, update); }));
  TRY(dir->SyncAttrs(name));
  if (!S_ISREG(current.st_mode) && !S_ISDIR(current.st_mode)) TRY(dir->Sync());
  const struct stat landed = TRY(dir->Stat(name));

  Txn txn(names_);
  Settle(txn, *TRY(txn.Get(file_)), plan, landed);
  return Stop();
}

AttributeLanding::Plan AttributeLanding::MakePlan(const Inode& inode, const struct stat& current) const {
  // What is swapped out stays private.
  if (inode.scratch) return {.attrs = inode.attrs};
  Plan plan{.attrs = inode.attrs, .changes = inode.changes & kAttributes};
  tiers::AttrUpdate& update = plan.update;
  for (const auto& xattr : inode.xattrs) {
    if (HasToLand(xattr)) update.xattrs[xattr.first] = xattr.second.value;
  }
  if ((inode.changes & metad::kOwner) != 0) {
    if (inode.attrs.uid != current.st_uid) update.uid = inode.attrs.uid;
    if (inode.attrs.gid != current.st_gid) update.gid = inode.attrs.gid;
  }
  mode_t mode = inode.attrs.mode & ALLPERMS;
  if (StaysUnlocked(inode)) {
    mode |= S_IRWXU;
    plan.changes &= ~metad::kMode;
  }
  // A new owner, an ACL and a write can each change the mode.
  const bool disturbed =
      update.uid || update.gid || !update.xattrs.empty() || (mode & (S_ISUID | S_ISGID)) != 0;
  const bool ours = (inode.changes & metad::kMode) != 0;
  if (!S_ISLNK(inode.attrs.mode) &&
      (disturbed ? tree_.Owns(inode) || ours : ours && mode != (current.st_mode & ALLPERMS))) {
    update.mode = ours ? mode : current.st_mode & ALLPERMS;
  }
  if ((inode.changes & metad::kTimes) != 0) {
    update.atime = inode.attrs.atime;
    update.mtime = inode.attrs.mtime;
  }
  return plan;
}

Result<AttributeLanding::Plan> AttributeLanding::Set(const struct stat& current, const Setter& set) {
  Plan plan;
  {
    Txn txn(names_);
    const Inode* inode = TRY(txn.Get(file_));
    if (inode->rewritten()) return Error{EAGAIN};
    plan = MakePlan(*inode, current);
  }
  if (!plan.update.xattrs.empty() && plan.update.mode && (current.st_mode & S_IWUSR) == 0) {
    TRY(set({.mode = (current.st_mode & ALLPERMS) | S_IWUSR}));
  }
  const Result<> all = set(plan.update);
  if (!all && !Never(all.code()) && (all.code() != ENOSPC || plan.update.xattrs.empty())) return all.error();
  if (!all) TRY(SetOneByOne(plan, set));
  return plan;
}

// Keeps what can be kept, and tells the user of the rest.
Result<> AttributeLanding::SetOneByOne(const Plan& plan, const Setter& set) {
  const auto attempt = [&](const tiers::AttrUpdate& update, const std::string& what) -> Result<bool> {
    const Result<> result = set(update);
    if (result) return true;
    // A file system with free blocks says ENOSPC for xattrs that it finds too large.
    const bool too_large =
        result.code() == ENOSPC && !update.xattrs.empty() && TRY(tree_.root().Space()).f_bavail > 0;
    if (!Never(result.code()) && !too_large) return result.error();
    Txn txn(names_);
    const Inode* inode = TRY(txn.Get(file_));
    // Only the owner may set times. Those of the landing stand in for them.
    if (update.mtime && !tree_.Owns(*inode)) return false;
    txn.AddNotice(
        {txn.PathOf(*inode),
         Error{result.code(), fmt::format("the backing directory did not take its {}", what)}.Message()});
    return false;
  };
  const tiers::AttrUpdate& update = plan.update;
  for (const auto& xattr : update.xattrs) TRY(attempt({.xattrs = {xattr}}, "attribute " + xattr.first));
  mode_t unsafe_bits = 0;
  if (update.uid && !TRY(attempt({.uid = update.uid}, "owner"))) unsafe_bits |= S_ISUID;
  if (update.gid && !TRY(attempt({.gid = update.gid}, "group"))) unsafe_bits |= S_ISGID;
  if (update.mode) TRY(attempt({.mode = *update.mode & ~unsafe_bits}, "mode"));
  if (update.mtime) TRY(attempt({.atime = update.atime, .mtime = update.mtime}, "times"));
  return {};
}

void AttributeLanding::Settle(Txn& txn, Inode& inode, const Plan& plan, const struct stat& landed) {
  const metad::Attributes& now = inode.attrs;
  for (const auto& [name, value] : plan.update.xattrs) {
    const auto xattr = inode.xattrs.find(name);
    if (xattr == inode.xattrs.end() || xattr->second.value != value) continue;
    xattr->second.dirty = false;
    if (!value && inode.xattrs_known) inode.xattrs.erase(xattr);
  }
  // A directory's times may have been disturbed again by a landing in it.
  const bool disturbed =
      inode.is_dir() ? backlog_.ChangedSinceTaken(inode.id) : (inode.changes & metad::kData) != 0;
  unsigned settled = plan.changes;
  if (now.mode != plan.attrs.mode || (inode.is_dir() && disturbed)) settled &= ~metad::kMode;
  if (now.uid != plan.attrs.uid || now.gid != plan.attrs.gid) settled &= ~metad::kOwner;
  if (now.atime != plan.attrs.atime || now.mtime != plan.attrs.mtime || disturbed) settled &= ~metad::kTimes;
  if (std::ranges::any_of(inode.xattrs, HasToLand)) settled &= ~metad::kXattrs;
  if (!inode.rewritten()) inode.changes &= ~settled;
  steps_.RenewValidator(txn, inode, landed);
  steps_.CloseIntent(txn, inode);
}

}  // namespace tierfs::placement
