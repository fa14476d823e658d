#include "tiers/backing/silly_names.h"

#include <gtest/gtest.h>

#include <thread>

#include "test/support/files.h"
#include "test/support/slow_dir.h"

namespace tierfs::tiers {
namespace {

TEST(SillyNames, ADirectoryGoesOnceItsRemovedFilesAreClosed) {
  const test::TempDir dir;
  const test::Path store = dir.Folder("store");
  const test::Path nfs = dir.Folder("nfs");
  const test::SlowDir slow(store, nfs, {.silly_rename = true});
  const BackingDir root = *BackingDir::OpenRoot(nfs);
  create_directory(nfs / "d");
  Fd file = test::OpenPath(nfs / "d/f", O_WRONLY | O_CREAT);
  EXPECT_EQ(RemoveDirOnceClosed(root, "d").code(), ENOTEMPTY);
  ASSERT_TRUE(remove(nfs / "d/f"));
  ASSERT_EQ(root.RemoveDir("d").code(), ENOTEMPTY);
  const std::jthread closer([&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    file = Fd();
  });
  EXPECT_EQ(RemoveDirOnceClosed(root, "d").code(), 0);
  EXPECT_TRUE(test::ListNames(store).empty());
}

}  // namespace
}  // namespace tierfs::tiers
