#include "test/explore/pools.h"

#include <unistd.h>

#include "base/env/thread.h"
#include "test/fs/reference/image.h"
#include "test/support/files.h"
#include "tiers/backing/inode_attrs.h"

namespace tierfs::test {

Pools::Pools(Dice& dice, Path in_memory, Path on_disk)
    : ram(std::move(in_memory)), disk(std::move(on_disk)), dice_(dice) {
  create_directory(disk);
  stand_in<Pools> = this;
}

void Pools::Sync(int fd) {
  constexpr Duration kLongestPoolSync = std::chrono::milliseconds(8);
  const Path file = std::filesystem::read_symlink(tiers::ProcPathOf(fd));
  if (file.parent_path() != disk) return;
  std::string bytes = ReadFile(tiers::ProcPathOf(fd));
  SleepFor(dice_.UpTo(kLongestPoolSync));
  synced_[file] = std::move(bytes);
}

void Pools::LosePower() {
  EmptyDirectory(ram);
  std::vector<std::string> names = ListNames(disk);
  std::ranges::sort(names);
  for (const std::string& name : names) {
    const Path file = disk / name;
    if (dice_.OneIn(3)) synced_[file] = ReadFile(file);
    remove(file);
    if (synced_.contains(file)) WriteFile(file, synced_[file]);
  }
}

bool Pools::empty() const { return is_empty(ram) && is_empty(disk); }

}  // namespace tierfs::test

// NOLINTBEGIN(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)
int fdatasync(int fd) {
  tierfs::stand_in<tierfs::test::Pools>->Sync(fd);
  return 0;
}

// Only folders are synced so.
int fsync(int /*fd*/) { return 0; }
// NOLINTEND(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)
