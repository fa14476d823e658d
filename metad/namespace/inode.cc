#include "metad/namespace/inode.h"

#include "metad/namespace/many_links.h"

namespace tierfs::metad {

Attributes Attributes::From(const struct stat& attr) {
  return {.mode = attr.st_mode,
          .uid = attr.st_uid,
          .gid = attr.st_gid,
          .links = std::max<uint32_t>(attr.st_nlink, 1),
          .device = attr.st_rdev,
          .size = static_cast<uint64_t>(attr.st_size),
          .allocated_bytes = static_cast<uint64_t>(attr.st_blocks) * S_BLKSIZE,
          .atime = Timestamp::From(attr.st_atim),
          .mtime = Timestamp::From(attr.st_mtim),
          .ctime = Timestamp::From(attr.st_ctim)};
}

Validator Validator::From(const struct stat& attr, dev_t root_device) {
  return {.device = attr.st_dev == root_device ? 0 : attr.st_dev,
          .ino = attr.st_ino,
          .size = static_cast<uint64_t>(attr.st_size),
          .mtime = Timestamp::From(attr.st_mtim),
          .ctime = Timestamp::From(attr.st_ctim)};
}

bool Inode::HasName(const Link& link) const {
  return many ? many->Has(Tree::kNames, link) : std::ranges::count(names, link) != 0;
}

bool Inode::HasBackingLink(const Link& link) const {
  return many ? many->Has(Tree::kBacking, link) : std::ranges::count(backing_links, link) != 0;
}

size_t Inode::unnamed_backing_links() const {
  if (many) return many->unnamed_backing_links(true).size() + many->unnamed_backing_links(false).size();
  return std::ranges::count_if(backing_links,
                               [this](const Link& backing_link) { return !HasName(backing_link); });
}

const Link* Inode::UnnamedBackingLink(bool hidden) const {
  const auto first_of = [&](const auto& links) -> const Link* {
    for (const Link& backing_link : links) {
      if (backing_link.hidden() == hidden && !IsRetainedAt(backing_link) && !HasName(backing_link))
        return &backing_link;
    }
    return nullptr;
  };
  return many ? first_of(many->unnamed_backing_links(hidden)) : first_of(backing_links);
}

bool Inode::published() const { return id == kRootId || !std::ranges::all_of(backing_links, &Link::hidden); }

bool Inode::pending() const {
  if (changes != 0 || intent || removed() || predecessor != kNoFile) return true;
  return names.size() != backing_links.size() || unnamed_backing_links() > 0;
}

FileId Inode::lane() const {
  if (!names.empty()) return names.front().parent;
  return backing_links.empty() ? kRootId : backing_links.front().parent;
}

}  // namespace tierfs::metad
