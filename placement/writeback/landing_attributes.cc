#include <fmt/core.h>

#include "placement/rules/hints.h"
#include "placement/writeback/landing.h"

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
bool StaysUnlocked(const Node& node) {
  return node.is_dir() && (node.unsettled > 0 || node.names != node.places) &&
         (node.attrs.mode & S_IRWXU) != S_IRWXU;
}

bool HasToLand(const std::pair<const std::string, metad::Xattr>& xattr) {
  return xattr.second.dirty && !IsStoredHint(xattr.first);
}

// Whether all that can land for now has. A needless step would wake those who wait, and they this job again.
Result<bool> OnlyLockingIsLeft(Engine& engine, FileId id) {
  Link place;
  mode_t mode = 0;
  {
    Txn txn(engine.names);
    const Node* node = txn.Find(id);
    if (node == nullptr || node->changes != metad::kMode || node->places.empty() || !StaysUnlocked(*node))
      return false;
    place = node->places.front();
    mode = node->attrs.mode | S_IRWXU;
  }
  const std::optional<struct stat> attr = TRY(engine.tree.Stat(place));
  return attr && attr->st_mode == mode;
}

}  // namespace

Result<Landing::Stop> Landing::LandAttributes() {
  if (TRY(OnlyLockingIsLeft(engine_, job_.file))) return Stop();
  Link place;
  {
    Txn txn(engine_.names);
    Node* node = txn.Find(job_.file);
    if (node == nullptr || !node->placed() || (node->changes & kAttributes) == 0) return Stop();
    // What is left of a file with data was changed after the job began.
    if ((node->changes & metad::kData) != 0 || (node->removed() && !node->ghost)) return Stop();
    if (node->id != kRootId) place = node->places.front();
    if (Stop stop = node->id != kRootId ? AwaitSlot(txn, *node, place) : Stop()) return stop;
    txn.SetIntent(*node, {.kind = Intent::Kind::kWrite});
  }
  TRY(engine_.store.Sync());
  const bool top = job_.file == kRootId;
  const std::string name = top ? "." : place.name;
  const struct stat current = TRY(top ? engine_.tree.root().Stat(name) : Verify(job_.file, place));
  const DirPtr dir = TRY(engine_.tree.Dir(top ? kRootId : place.parent));
  const AttrPlan plan =
      TRY(SetAttributes(current, [&](const auto& update) { return dir->SetAttrs(name, update); }));
  TRY(dir->SyncAttrs(name));
  if (!S_ISREG(current.st_mode) && !S_ISDIR(current.st_mode)) TRY(dir->Sync());
  const struct stat landed = TRY(dir->Stat(name));

  Txn txn(engine_.names);
  SettleAttributes(txn, *TRY(txn.Get(job_.file)), plan, landed);
  return Stop();
}

Landing::AttrPlan Landing::PlanAttributes(const Node& node, const struct stat& current) const {
  // What is swapped out stays private.
  if (node.scratch) return {.attrs = node.attrs};
  AttrPlan plan{.attrs = node.attrs, .changes = node.changes & kAttributes};
  tiers::AttrUpdate& update = plan.update;
  for (const auto& xattr : node.xattrs) {
    if (HasToLand(xattr)) update.xattrs[xattr.first] = xattr.second.value;
  }
  if ((node.changes & metad::kOwner) != 0) {
    if (node.attrs.uid != current.st_uid) update.uid = node.attrs.uid;
    if (node.attrs.gid != current.st_gid) update.gid = node.attrs.gid;
  }
  mode_t mode = node.attrs.mode & ALLPERMS;
  if (StaysUnlocked(node)) {
    mode |= S_IRWXU;
    plan.changes &= ~metad::kMode;
  }
  // A new owner, an ACL and a write can each change the mode.
  const bool disturbed =
      update.uid || update.gid || !update.xattrs.empty() || (mode & (S_ISUID | S_ISGID)) != 0;
  const bool ours = (node.changes & metad::kMode) != 0;
  if (!S_ISLNK(node.attrs.mode) &&
      (disturbed ? engine_.tree.Owns(node) || ours : ours && mode != (current.st_mode & ALLPERMS))) {
    update.mode = ours ? mode : current.st_mode & ALLPERMS;
  }
  if ((node.changes & metad::kTimes) != 0) {
    update.atime = node.attrs.atime;
    update.mtime = node.attrs.mtime;
  }
  return plan;
}

Result<Landing::AttrPlan> Landing::SetAttributes(const struct stat& current, const AttrSetter& set) {
  AttrPlan plan;
  {
    Txn txn(engine_.names);
    const Node* node = TRY(txn.Get(job_.file));
    if (node->rewritten) return Error{EAGAIN};
    plan = PlanAttributes(*node, current);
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
Result<> Landing::SetOneByOne(const AttrPlan& plan, const AttrSetter& set) {
  const auto attempt = [&](const tiers::AttrUpdate& update, const std::string& what) -> Result<bool> {
    const Result<> result = set(update);
    if (result) return true;
    // A file system with free blocks says ENOSPC for xattrs that it finds too large.
    const bool too_large =
        result.code() == ENOSPC && !update.xattrs.empty() && TRY(engine_.tree.root().Space()).f_bavail > 0;
    if (!Never(result.code()) && !too_large) return result.error();
    Txn txn(engine_.names);
    const Node* node = TRY(txn.Get(job_.file));
    // Only the owner may set times. Those of the landing stand in for them.
    if (update.mtime && !engine_.tree.Owns(*node)) return false;
    txn.AddNotice(
        {txn.PathOf(*node),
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

void Landing::SettleAttributes(Txn& txn, Node& node, const AttrPlan& plan, const struct stat& landed) {
  const metad::Attributes& now = node.attrs;
  for (const auto& [name, value] : plan.update.xattrs) {
    const auto xattr = node.xattrs.find(name);
    if (xattr == node.xattrs.end() || xattr->second.value != value) continue;
    xattr->second.dirty = false;
    if (!value && node.xattrs_known) node.xattrs.erase(xattr);
  }
  // A directory's times may have been disturbed again by a landing in it.
  const bool disturbed =
      node.is_dir() ? engine_.backlog.ChangedSinceTaken(node.id) : (node.changes & metad::kData) != 0;
  unsigned settled = plan.changes;
  if (now.mode != plan.attrs.mode || (node.is_dir() && disturbed)) settled &= ~metad::kMode;
  if (now.uid != plan.attrs.uid || now.gid != plan.attrs.gid) settled &= ~metad::kOwner;
  if (now.atime != plan.attrs.atime || now.mtime != plan.attrs.mtime || disturbed) settled &= ~metad::kTimes;
  if (std::ranges::any_of(node.xattrs, HasToLand)) settled &= ~metad::kXattrs;
  if (!node.rewritten) node.changes &= ~settled;
  Restamp(txn, node, landed);
  CloseIntent(txn, node);
}

}  // namespace tierfs::placement
