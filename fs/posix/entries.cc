#include "fs/posix/entries.h"

#include "base/system/unmapped_ids.h"

namespace tierfs::fs {

Result<Inode*> CurrentInode(Txn& txn, InodeId id) {
  Inode* inode = TRY(txn.Get(id));
  if (inode->removed() && inode->opens == 0 && !inode->lingers) return Error{ESTALE};
  return inode;
}

Entry Entries::Of(Txn& txn, const Inode& inode) const {
  // What stdio and cp take as the size of their buffers.
  constexpr blksize_t kPreferredIoBytes = 128 * kKiB;
  const metad::Attributes& attrs = inode.attrs;
  const Duration lifetime = parts_.beliefs.Lifetime(txn, inode);
  Entry entry{.inode = inode.id, .name_valid = lifetime};
  entry.attr.st_ino = inode.number;
  entry.attr.st_mode = attrs.mode;
  entry.attr.st_nlink = attrs.links;
  entry.attr.st_uid = ShownOwner(attrs.uid, attrs.mode);
  entry.attr.st_gid = ShownGroup(attrs.gid);
  entry.attr.st_rdev = attrs.device;
  entry.attr.st_size = static_cast<off_t>(attrs.size);
  entry.attr.st_blksize = kPreferredIoBytes;
  entry.attr.st_blocks = static_cast<blkcnt_t>(RoundUp(attrs.allocated_bytes, kPageBytes) / S_BLKSIZE);
  entry.attr.st_atim = attrs.atime.ToTimespec();
  entry.attr.st_mtim = attrs.mtime.ToTimespec();
  entry.attr.st_ctim = attrs.ctime.ToTimespec();
  // The kernel would keep scratch out of it too.
  if (inode.is_dir() && parts_.scratch.by_rule() && !parts_.tree.MayChange(inode)) {
    entry.attr.st_uid = parts_.tree.uid();
    entry.attr.st_mode |= S_IWUSR;
  }
  // A job script stages out what the job has made. Moving the rest would be a change that the user has ruled
  // out.
  const bool left_alone =
      Beliefs::IsTrusted(lifetime) && inode.number != Txn::OwnNumber(inode.id) && !inode.pending();
  if (!inode.is_dir() && parts_.self_copies.needed() && !left_alone) entry.name_valid = {};
  if (inode.writers > 0) {
    if (!inode.lent) entry.attr_valid = parts_.settings.BriefBelief();
  } else {
    entry.attr_valid = std::max<Duration>(parts_.explorer.GoodUntil(txn, inode) - Clock::Now(), {});
  }
  return entry;
}

}  // namespace tierfs::fs
