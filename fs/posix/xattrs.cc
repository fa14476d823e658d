#include "fs/posix/xattrs.h"

#include <linux/limits.h>
#include <sys/xattr.h>

#include "fs/posix/acl.h"
#include "fs/posix/entries.h"
#include "fs/steering/steering_names.h"

namespace tierfs::fs {
namespace {

// For one file, names included. They are all in its one record.
constexpr size_t kMostXattrBytes = 256 * kKiB;

Result<> CheckName(std::string_view name) {
  if (name.empty() || name.size() > XATTR_NAME_MAX) return Error{ERANGE};
  for (const std::string_view prefix : {"user.", "trusted.", "security.", "system.", "lustre."}) {
    if (name.starts_with(prefix)) return name == prefix ? Error{EINVAL} : Result<>();
  }
  return Error{EOPNOTSUPP};
}

const std::string* ValueOf(const Inode& inode, std::string_view name) {
  const auto xattr = inode.xattrs.find(name);
  return xattr != inode.xattrs.end() && xattr->second.value ? &*xattr->second.value : nullptr;
}

// Calls `use` once the inode has its word on `name`, or on every name if that is empty.
Result<> WithXattr(const XattrOps::Parts& parts, InodeId id, std::string_view name,
                   const std::function<Result<>(Txn&, Inode&)>& use) {
  for (;;) {
    {
      Txn txn(parts.names);
      Inode* inode = TRY(CurrentInode(txn, id));
      if (inode->xattrs_known || inode->xattrs.contains(name)) return use(txn, *inode);
    }
    TRY(parts.tree.LearnXattrs(id));
  }
}

Result<> Put(const XattrOps::Parts& parts, Txn& txn, Inode& inode, const std::string& name,
             std::optional<std::string> value) {
  size_t total = name.size() + (value ? value->size() : 0);
  for (const auto& [other, xattr] : inode.xattrs)
    total += other != name && xattr.value ? other.size() + xattr.value->size() : 0;
  if (value && total > kMostXattrBytes) return Error{ENOSPC};

  unsigned changes = metad::kXattrs;
  if (value && name == kAccessAcl) {
    const AclSummary acl = TRY(SummarizeAcl(*value));
    inode.attrs.mode = (inode.attrs.mode & ~ACCESSPERMS) | acl.permissions;
    changes |= metad::kMode;
    if (!acl.extended) value.reset();
  }
  // cp and tar remove ACLs that were never there, and that need not cost the backing directory anything.
  if (value || !inode.xattrs_known || inode.xattrs.contains(name))
    inode.xattrs[name] = {std::move(value), true};
  txn.Edit(inode).attrs.ctime = Timestamp::Now();
  if (!inode.removed()) parts.lifecycle.Change(txn, inode, changes);
  return {};
}

}  // namespace

Result<std::string> XattrOps::GetXattr(InodeId inode, const std::string& name) {
  TRY(CheckName(name));
  if (IsSteeringName(name)) return parts_.steering.Get(inode, name.substr(kSteeringPrefix.size()));
  std::string value;
  const auto read = [&](Txn&, Inode& found) -> Result<> {
    const std::string* stored = ValueOf(found, name);
    if (stored == nullptr) return Error{ENODATA};
    // The mode has the last word, so a chmod need not learn the ACL.
    value = name == kAccessAcl ? AclWithMode(*stored, found.attrs.mode) : *stored;
    return {};
  };
  if (name == "security.capability") {
    // The kernel asks before writes, which must not wait. The mount grants no capabilities anyway.
    Txn txn(parts_.names);
    TRY(read(txn, *TRY(txn.Get(inode))));
  } else {
    TRY(WithXattr(parts_, inode, name, read));
  }
  return value;
}

Result<std::vector<std::string>> XattrOps::ListXattrs(InodeId inode) {
  std::vector<std::string> names;
  TRY(WithXattr(parts_, inode, {}, [&](Txn&, Inode& found) -> Result<> {
    for (const auto& [name, xattr] : found.xattrs) {
      // Whatever is listed, cp -a and rsync -X copy. A backing file's own user.tierfs.* means nothing here.
      if (xattr.value && !placement::IsStoredHint(name) && !IsSteeringName(name)) names.push_back(name);
    }
    return {};
  }));
  return names;
}

Result<> XattrOps::SetXattr(InodeId inode, const std::string& name, std::string_view value, int flags) {
  TRY(CheckName(name));
  if (value.size() > XATTR_SIZE_MAX) return Error{E2BIG};
  if (IsSteeringName(name)) return parts_.steering.Set(inode, name.substr(kSteeringPrefix.size()), value);
  TRY(parts_.store.AdmitChange());
  TRY(parts_.write_access.CheckAttributes(inode));
  const auto write = [&](Txn& txn, Inode& found) -> Result<> {
    const bool exists = ValueOf(found, name) != nullptr;
    if ((flags & (exists ? XATTR_CREATE : XATTR_REPLACE)) != 0) return Error{exists ? EEXIST : ENODATA};
    return Put(parts_, txn, found, name, std::string(value));
  };
  if (flags != 0) {
    TRY(WithXattr(parts_, inode, name, write));
  } else {
    Txn txn(parts_.names);
    TRY(write(txn, *TRY(CurrentInode(txn, inode))));
  }
  return parts_.store.CommitChange();
}

Result<> XattrOps::RemoveXattr(InodeId inode, const std::string& name) {
  TRY(CheckName(name));
  if (IsSteeringName(name))
    return parts_.steering.Set(inode, name.substr(kSteeringPrefix.size()), std::nullopt);
  TRY(parts_.store.AdmitChange());
  TRY(parts_.write_access.CheckAttributes(inode));
  TRY(WithXattr(parts_, inode, name, [&](Txn& txn, Inode& found) -> Result<> {
    if (ValueOf(found, name) != nullptr) return Put(parts_, txn, found, name, std::nullopt);
    return name == kAccessAcl || name == kDefaultAcl ? Result<>() : Error{ENODATA};
  }));
  return parts_.store.CommitChange();
}

}  // namespace tierfs::fs
