#include "placement/writeback/crossing.h"

#include <fcntl.h>

#include "placement/writeback/first_mode.h"

namespace tierfs::placement {
namespace {

// The name in `directory` that has to become a file of its own, because the inode stays where it is too.
std::optional<Link> NameToSeparate(const Inode& inode, FileId directory) {
  if (inode.backing_links.size() == inode.unnamed_backing_links()) return std::nullopt;
  const auto name = std::ranges::find_if(
      inode.names, [&](const Link& link) { return link.parent == directory && !inode.HasBackingLink(link); });
  return name == inode.names.end() ? std::nullopt : std::optional(*name);
}

}  // namespace

Result<> Crossing::CopyRange(const tiers::BackingFile& source, const tiers::BackingFile& target,
                             Range range) {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const ScratchPool::Lease image = hierarchy_.scratch().Take();
  for (uint64_t at = range.begin; at < range.end; at += segment_bytes) {
    if (backlog_.stopping()) return Error{EAGAIN};
    tiers::IoRequest request =
        source.Aim({.offset = at, .data = image->data(), .size = std::min(segment_bytes, range.end - at)});
    TRY(tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1}));
    request.kind = tiers::IoRequest::Kind::kWrite;
    request = target.Aim(request);
    TRY(tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1}));
    backlog_.Heartbeat(job_.file, false);
  }
  return {};
}

Result<Outcome> Crossing::Prepare(const Intent& refused) {
  TRY(tree_.LearnXattrs(job_.file));
  bool is_dir = false;
  if (Txn txn(names_); const Inode* inode = txn.Find(job_.file)) is_dir = inode->is_dir();
  return is_dir ? SplitDirectory() : Copy(refused.from, refused.to.parent);
}

Result<> Crossing::LearnEntries() {
  std::vector<std::string> names;
  TRY(TRY(tree_.Dir(job_.file))->List([&](const tiers::BackingDir::Entry& entry) {
    names.emplace_back(entry.name);
    return true;
  }));
  for (std::string& name : names) {
    const Link link{job_.file, std::move(name)};
    if (Txn(names_).GetDentry(link).vacant()) TRY(reconciler_.Refresh(link));
    backlog_.Heartbeat(job_.file, false);
  }
  return {};
}

Result<Outcome> Crossing::SplitDirectory() {
  TRY(LearnEntries());
  Txn txn(names_);
  Inode& dir = *TRY(txn.Get(job_.file));
  if (!dir.in_backing()) return Outcome{.kind = Outcome::Kind::kAgain};
  std::vector<std::pair<std::string, Dentry>> dentries;
  TRY(names_.ForEachDentry(
      dir.id, [&](std::string_view name, const Dentry& dentry) { dentries.emplace_back(name, dentry); }));
  for (const auto& [name, dentry] : dentries) {
    const Inode* busy = txn.Find(dentry.mover != kNoFile ? dentry.mover : dentry.have);
    if (busy == nullptr || !busy->intent) continue;
    backlog_.WaitOn(dir.id, *busy, false);
    return Outcome{.kind = Outcome::Kind::kBlocked};
  }

  const Inode& old = versions_.LeaveBackingLinks(txn, dir);
  dir.Note(FileEvent::kDisplacingNothing);
  tree_.Forget(dir.id);
  txn.OutdateWatches(dir.id);
  for (const auto& [name, dentry] : dentries) {
    Inode* entry = txn.Find(dentry.have);
    if (entry == nullptr) continue;
    const bool hidden = names_.IsHidden(name);
    txn.RemoveBackingLink(*entry, {dir.id, name, hidden});
    txn.AddBackingLink(*entry, {old.id, name, hidden});
    backlog_.Changed(*entry, job_.since);
    if (!entry->removed()) backlog_.Declare(*entry);
    backlog_.Poke(*entry);
  }
  backlog_.SetBarrier(old.id);
  return Outcome{.kind = Outcome::Kind::kAgain};
}

Result<Outcome> Crossing::Copy(const Link& from, FileId directory) {
  const auto is_settled = [](const Inode& inode) {
    return inode.writers == 0 && (inode.changes & metad::kData) == 0;
  };
  Link to;
  metad::Attributes attrs;
  Validator validator;
  {
    Txn txn(names_);
    Inode& inode = *TRY(txn.Get(job_.file));
    // What is written after the copy would reach only one of the two.
    if (NameToSeparate(inode, directory) && !is_settled(inode)) {
      return Outcome{.kind = inode.writers > 0 ? Outcome::Kind::kOpen : Outcome::Kind::kAgain,
                     .error = Explained(EBUSY, "a link to it lands as a copy when it is closed")};
    }
    to = txn.NewHiddenLink(directory);
    attrs = inode.attrs;
    validator = inode.validator;
    txn.SetIntent(inode, {.kind = Intent::Kind::kCreate, .to = to});
  }
  TRY(names_.store().Sync());
  const struct stat made = TRY(MakeCopy(from, to, attrs));

  const LayoutPtr layout = TRY(layouts_.Find(job_.file));
  LayoutLock lock;
  if (layout) lock = LayoutLock(layout->mutex);
  Txn txn(names_);
  Inode* inode = TRY(txn.Get(job_.file));
  const std::optional<Link> name = NameToSeparate(*inode, directory);
  if (inode->validator != validator || inode->rewritten() || (name && !is_settled(*inode)))
    return Error{EAGAIN};
  txn.SetIntent(*inode, {});
  if (name) {
    inode = &Separate(txn, *inode, *name);
  } else {
    Inode& old = versions_.LeaveBackingLinks(txn, *inode);
    if (inode->removed() && !inode->has_role()) versions_.SetSuccessor(txn, old, inode->successor);
    backlog_.SetBarrier(old.id);
    backlog_.Poke(old);
    if (!inode->removed()) inode->attrs.links = inode->names.size();
    if (inode->writers > 0) inode->Note(FileEvent::kDeclaredWhole);
    if (layout) layout->reader.reset();
  }
  txn.AddBackingLink(*inode, to);
  inode->validator = tree_.ValidatorOf(made);
  inode->changes |= metad::kMode | metad::kOwner | metad::kTimes | metad::kXattrs;
  for (auto& [key, xattr] : inode->xattrs) xattr.dirty = true;
  return Outcome{.kind = Outcome::Kind::kAgain};
}

Inode& Crossing::Separate(Txn& txn, Inode& inode, const Link& name) {
  Inode& copy = txn.Add();
  copy.attrs = inode.attrs;
  copy.attrs.links = 1;
  copy.target = inode.target;
  copy.xattrs = inode.xattrs;
  copy.xattrs_known = true;
  txn.RemoveName(inode, name);
  txn.AddName(copy, name);
  --inode.attrs.links;
  txn.AddNotice(
      {txn.PathOf(name),
       "the backing directory allows no link between these two places, so it has become a copy of " +
           txn.PathOf(inode)});
  backlog_.Changed(copy, job_.since);
  backlog_.Declare(copy);
  backlog_.Poke(copy);
  return copy;
}

Result<struct stat> Crossing::MakeCopy(const Link& from, const Link& to, const metad::Attributes& attrs) {
  const DirPtr source_dir = TRY(tree_.Dir(from.parent));
  const DirPtr dir = TRY(tree_.Dir(to.parent));
  constexpr mode_t kPrivate = S_IRUSR | S_IWUSR;
  if (S_ISREG(attrs.mode)) {
    const tiers::BackingFile source = TRY(tree_.OpenFile(*source_dir, from.name, O_RDONLY));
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
    TRY(CopyRange(source, target, range));
    at = range.end;
  }
  TRY(target.Truncate(size));
  return target.Sync();
}

}  // namespace tierfs::placement
