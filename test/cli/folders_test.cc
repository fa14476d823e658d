#include <gmock/gmock.h>

#include <cstdlib>

#include "base/system/memory_limit.h"
#include "base/system/mount_table.h"
#include "cli/config/defaults.h"
#include "cli/paths.h"
#include "cli/state/private_folder.h"
#include "cli/state/registry.h"
#include "cli/state/state_folder.h"
#include "test/support/files.h"

namespace tierfs::cli {
namespace {

namespace files = std::filesystem;
using testing::ElementsAre;
using testing::IsEmpty;

class Folders : public testing::Test {
 protected:
  Folders() { files::permissions(shared_, files::perms::all | files::perms::sticky_bit); }

  const test::TempDir root_;
  const Path shared_ = root_.Folder("shared");  // Like /tmp.
  const Site site_{.backing = root_.Folder("backing"), .mountpoint = root_.Folder("mount")};
};

// Sets a variable for as long as it lives.
class Variable {
 public:
  Variable(const char* name, const std::string& value) : name_(name), before_(Environment(name)) {
    setenv(name, value.c_str(), 1);
  }
  ~Variable() { before_.empty() ? unsetenv(name_) : setenv(name_, before_.c_str(), 1); }

 private:
  const char* name_;
  std::string before_;
};

TEST_F(Folders, ResolveFollowsLinksBeforeDots) {
  files::create_symlink(root_.Folder("a/b"), root_ / "absolute");
  files::create_symlink("../absolute", root_ / "a/relative");
  files::create_symlink("loop", root_ / "loop");
  EXPECT_EQ(*Resolve(root_ / "a/./relative//../missing/"), root_ / "a/missing");
  EXPECT_EQ(*Resolve("/../.."), "/");
  EXPECT_EQ(Resolve(root_ / "loop").code(), ELOOP);
  EXPECT_FALSE(Resolve(""));
}

TEST_F(Folders, ALinkIsTrustedOnlyWhereOthersCannotPutOne) {
  files::create_symlink(site_.backing, root_ / "link");
  files::create_symlink(site_.backing, shared_ / "link");
  EXPECT_EQ(*ResolveTrusted(root_ / "link/state"), site_.backing / "state");
  EXPECT_EQ(ResolveTrusted(shared_ / "link/state").code(), EPERM);
  EXPECT_EQ(MakePrivateFolder(shared_ / "link").code(), EPERM);
}

TEST_F(Folders, AnotherUsersFolderIsRefused) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can give a folder away";
  const Path theirs = root_.Folder("shared/theirs");
  ASSERT_EQ(chown(theirs.c_str(), 12345, 12345), 0);
  EXPECT_EQ(ResolveTrusted(theirs / "state").code(), EPERM);
  EXPECT_EQ(MakePrivateFolder(theirs).code(), EPERM);
}

TEST_F(Folders, OnlyAnEmptyFolderHasItsModeChanged) {
  test::WriteFile(shared_ / "file", "");
  EXPECT_EQ(MakePrivateFolder(shared_).code(), EPERM);
  EXPECT_EQ(test::Stat(shared_).st_mode & 0777U, 0777);
  files::remove(shared_ / "file");
  EXPECT_TRUE(MakePrivateFolder(shared_));
  EXPECT_EQ(test::Stat(shared_).st_mode & 0777U, 0700);
}

TEST_F(Folders, AStateFolderHasOneHolderAndGoesUnlessItHoldsRecords) {
  const Path state = OwnFolder(shared_, "state");
  Result<StateFolder> first = StateFolder::Take(state);
  ASSERT_TRUE(first && Register(site_.backing, state));
  EXPECT_TRUE(IsInUse(state));
  EXPECT_EQ(StateFolder::Take(state).code(), EBUSY);
  files::create_directory(state / "records");
  first->Vacate();
  EXPECT_FALSE(IsInUse(state));
  EXPECT_THAT(RegisteredStates(site_.backing), ElementsAre(state));
  EXPECT_THAT(RegisteredStates(site_.mountpoint), IsEmpty());

  files::remove(state / "records");
  StateFolder::Take(state)->Vacate();
  EXPECT_FALSE(files::exists(state));
  files::create_directory(state);
  EXPECT_THAT(RegisteredStates(site_.backing), IsEmpty());
}

TEST_F(Folders, TheDefaultStateFollowsThePathsAndTheJob) {
  const Variable job("SLURM_JOB_ID", "1");
  const Path state = *DefaultStateFolder(site_);
  EXPECT_EQ(*DefaultStateFolder(site_), state);
  EXPECT_NE(*DefaultStateFolder({site_.backing, site_.backing}), state);
  EXPECT_FALSE(IsWithin(*DefaultStateFolder({state.parent_path(), site_.mountpoint}), state.parent_path()));
  const Variable next_job("SLURM_JOB_ID", "2");
  EXPECT_NE(*DefaultStateFolder(site_), state);
}

TEST_F(Folders, DefaultTiersFitMemoryAndNeverTakeMemoryForADisk) {
  const test::TempDir memory(test::TempDir::kMemory);
  const Variable scratch("TMPDIR", memory.path());
  const std::vector<fs::TierOptions> tiers = *DefaultTiers(site_, root_ / "state");
  EXPECT_EQ(tiers.at(0).name, "ram");
  EXPECT_LE(tiers.at(0).capacity_bytes(), ReadMemoryUse().limit_bytes / 4);
  for (const fs::TierOptions& tier : tiers) EXPECT_FALSE(IsWithin(tier.devices.at(0).dir, memory.path()));
}

}  // namespace
}  // namespace tierfs::cli
