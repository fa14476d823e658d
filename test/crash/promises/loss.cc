#include "test/crash/promises/loss.h"

#include <algorithm>
#include <set>

namespace tierfs::test {
namespace {

bool Holds(const Image& image, ino_t dir, ino_t child) {
  const auto found = image.inodes.find(dir);
  return found != image.inodes.end() &&
         std::ranges::any_of(found->second.entries, [&](const auto& entry) { return entry.second == child; });
}

// Whether a file has gone from one directory to the other since they were synced.
bool MovedBetween(const Image& live, const Image& durable, ino_t from, ino_t to) {
  const auto source = durable.inodes.find(from);
  return source != durable.inodes.end() &&
         std::ranges::any_of(source->second.entries, [&](const auto& entry) {
           return !Holds(live, from, entry.second) && Holds(live, to, entry.second) &&
                  !Holds(durable, to, entry.second);
         });
}

// `dir` and the directories that renames tie it to.
std::set<ino_t> TiedTo(ino_t dir, const Image& live, const Image& durable) {
  std::set<ino_t> tied{dir};
  for (std::vector<ino_t> left{dir}; !left.empty();) {
    const ino_t one = left.back();
    left.pop_back();
    for (const Image* image : {&live, &durable}) {
      for (const auto& [other, inode] : image->inodes) {
        if (!S_ISDIR(inode.attr.st_mode) || other == one) continue;
        const bool moved = MovedBetween(live, durable, one, other) || MovedBetween(live, durable, other, one);
        if (moved && tied.insert(other).second) left.push_back(other);
      }
    }
  }
  return tied;
}

void SyncEntries(ino_t dir, const Image& live, Image& durable) {
  if (!live.inodes.contains(dir)) {
    durable.inodes.at(dir).entries.clear();
    return;
  }
  durable.inodes[dir] = live.inodes.at(dir);
  for (const auto& [name, child] : live.inodes.at(dir).entries) {
    const Image::Inode& now = live.inodes.at(child);
    // What cannot be synced itself, such as a symbolic link, goes with its directory.
    if (!S_ISREG(now.attr.st_mode) && !S_ISDIR(now.attr.st_mode)) durable.inodes[child] = now;
    durable.inodes.try_emplace(child, Image::Inode{.attr = now.attr});
  }
}

}  // namespace

void MakeDurable(ino_t number, const Image& live, Image& durable) {
  if (S_ISDIR(live.inodes.at(number).attr.st_mode)) {
    for (const ino_t dir : TiedTo(number, live, durable)) SyncEntries(dir, live, durable);
  } else {
    durable.inodes[number] = live.inodes.at(number);
  }
}

Image AfterLoss(const Image& live, const Image& durable, Loss loss) {
  if (loss == Loss::kUnsynced) return durable;
  Image image = live;
  for (auto& [number, inode] : image.inodes) {
    if (loss == Loss::kNothing || !S_ISREG(inode.attr.st_mode)) continue;
    const auto synced = durable.inodes.find(number);
    inode = synced == durable.inodes.end() ? Image::Inode{.attr = inode.attr} : synced->second;
  }
  return image;
}

}  // namespace tierfs::test
