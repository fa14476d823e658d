#include "metad/namespace/node.h"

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

Stamp Stamp::From(const struct stat& attr, dev_t root_device) {
  return {.device = attr.st_dev == root_device ? 0 : attr.st_dev,
          .inode = attr.st_ino,
          .size = static_cast<uint64_t>(attr.st_size),
          .mtime = Timestamp::From(attr.st_mtim),
          .ctime = Timestamp::From(attr.st_ctim)};
}

bool Node::HasName(const Link& link) const {
  return many ? many->Has(Tree::kNames, link) : std::ranges::count(names, link) != 0;
}

bool Node::HasPlace(const Link& link) const {
  return many ? many->Has(Tree::kPlaces, link) : std::ranges::count(places, link) != 0;
}

size_t Node::unnamed_places() const {
  if (many) return many->unnamed_places(true).size() + many->unnamed_places(false).size();
  return std::ranges::count_if(places, [this](const Link& place) { return !HasName(place); });
}

const Link* Node::UnnamedPlace(bool hidden) const {
  const auto first_of = [&](const auto& links) -> const Link* {
    for (const Link& place : links) {
      if (place.hidden() == hidden && ghost != place && !HasName(place)) return &place;
    }
    return nullptr;
  };
  return many ? first_of(many->unnamed_places(hidden)) : first_of(places);
}

bool Node::published() const { return id == kRootId || !std::ranges::all_of(places, &Link::hidden); }

bool Node::pending() const {
  if (changes != 0 || intent || removed() || predecessor != kNoFile) return true;
  return names.size() != places.size() || unnamed_places() > 0;
}

FileId Node::lane() const {
  if (!names.empty()) return names.front().parent;
  return places.empty() ? kRootId : places.front().parent;
}

}  // namespace tierfs::metad
