#include "metad/node.h"

#include <absl/container/flat_hash_set.h>
#include <fmt/core.h>

namespace tierfs::metad {
namespace {

constexpr std::string_view kHiddenPrefix = ".tierfs-";
constexpr size_t kHiddenDigits = 32;

}  // namespace

bool Link::IsHidden(std::string_view name) {
  return name.size() == kHiddenPrefix.size() + kHiddenDigits && name.starts_with(kHiddenPrefix) &&
         name.find_first_not_of("0123456789abcdef", kHiddenPrefix.size()) == std::string_view::npos;
}

std::string Link::HiddenName(uint64_t volume_token, uint64_t serial) {
  return fmt::format("{}{:016x}{:016x}", kHiddenPrefix, volume_token, serial);
}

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

std::vector<Link> Node::UnnamedPlaces() const {
  constexpr size_t kFewNames = 16;
  absl::flat_hash_set<std::pair<FileId, std::string_view>> many;
  if (names.size() > kFewNames) {
    many.reserve(names.size());
    for (const Link& name : names) many.emplace(name.parent, name.name);
  }
  std::vector<Link> unnamed;
  std::ranges::copy_if(places, std::back_inserter(unnamed), [&](const Link& place) {
    return many.empty() ? !HasName(place) : !many.contains({place.parent, place.name});
  });
  return unnamed;
}

bool Node::published() const { return id == kRootId || !std::ranges::all_of(places, &Link::hidden); }

bool Node::pending() const {
  if (changes != 0 || intent || removed() || predecessor != kNoFile) return true;
  return names != places && (names.size() != places.size() || !UnnamedPlaces().empty());
}

FileId Node::lane() const {
  if (!names.empty()) return names.front().parent;
  return places.empty() ? kRootId : places.front().parent;
}

}  // namespace tierfs::metad
