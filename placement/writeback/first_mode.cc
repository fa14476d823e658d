#include "placement/writeback/first_mode.h"

#include <unistd.h>

namespace tierfs::placement {
namespace {

bool HasAcl(const Inode& inode) {
  const auto first = inode.xattrs.lower_bound("system.");
  return first != inode.xattrs.end() && first->first.starts_with("system.");
}

bool GetsItsGroup(const BackingTree& tree, const Inode& inode, const Inode& parent) {
  const bool is_ours = inode.attrs.gid == getegid();
  if ((parent.attrs.mode & S_ISGID) == 0) return is_ours || tree.uid() == 0;
  return inode.attrs.gid == parent.attrs.gid &&
         (is_ours || (parent.changes & (metad::kMode | metad::kOwner)) == 0);
}

}  // namespace

mode_t FirstMode(const BackingTree& tree, const Inode& inode, const Inode& parent, bool reopened) {
  const mode_t own_access = inode.is_dir() ? S_IRWXU : S_IRUSR | S_IWUSR;
  // An ACL that it inherited in the mount, it inherits in the backing directory too.
  const bool has_own_acl = HasAcl(inode) && (inode.replacing() || (inode.changes & metad::kXattrs) != 0);
  if (inode.scratch || !inode.xattrs_known || has_own_acl || !GetsItsGroup(tree, inode, parent))
    return own_access;
  const bool needs_access = reopened || !inode.xattrs.empty() || inode.unsettled > 0;
  return (inode.attrs.mode & (ACCESSPERMS | S_ISVTX)) | (needs_access ? own_access : 0);
}

bool KeepsFirstMode(const BackingTree& tree, const Inode& inode, const Inode& parent, mode_t asked,
                    mode_t got) {
  const mode_t wanted = inode.attrs.mode;
  // If nothing that we know of has changed the bits, then the server's ACLs have, as they would for the job.
  return ((asked ^ wanted) & ACCESSPERMS) == 0 && ((got ^ wanted) & ~ACCESSPERMS) == 0 &&
         (asked & tree.umask()) == 0 && !inode.replacing() && !HasAcl(inode) &&
         !parent.xattrs.contains("system.posix_acl_default");
}

Result<> MakeEntry(const tiers::BackingDir& dir, const std::string& name, const metad::Attributes& attrs,
                   mode_t mode, const std::string& target) {
  if (S_ISDIR(attrs.mode)) return dir.MakeDir(name, mode);
  if (S_ISLNK(attrs.mode)) return dir.MakeSymlink(name, target);
  return dir.MakeSpecial(name, (attrs.mode & S_IFMT) | mode, attrs.device);
}

}  // namespace tierfs::placement
