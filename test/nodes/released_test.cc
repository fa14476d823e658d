// What a job of each released version stored must open whole in this one. Never change a sample to make this
// pass.

#include "fs/admin/state_folder.h"
#include "test/fs/reference/must.h"
#include "test/nodes/nodes_test.h"
#include "test/support/manifest.h"

namespace tierfs::test {
namespace {

// The parameter is the version that made the sample.
class NodesReleased : public NodesTest, public testing::WithParamInterface<std::string> {
 protected:
  // The folders that it was made in are gone.
  void Rehouse(const Path& state, const Path& tier) const {
    const auto store = Must(metad::Store::Open(fs::RecordsFolder(state), metad::Store::Access::kReadWrite));
    metad::Superblock super = Must(fs::ReadSuperblock(*store)).value();
    super.backing = backing_;
    super.tiers.at(0).devices.at(0).dir = tier;
    Must(fs::WriteSuperblock(*store, super));
  }
};

TEST_P(NodesReleased, EveryNodesPendingChangesLand) {
  const Path sample = SourceFile("test/released/" + GetParam() + "-nodes.tar.gz");
  ASSERT_TRUE(Succeeded(RunProgram({"tar", "-C", disk_.path(), "--no-same-owner", "-xf", sample})));
  Rehouse(StateOf(0) / "names", StateOf(0) / "names");
  for (int rank = 0; rank < kNodes; ++rank) {
    permissions(StateOf(rank), std::filesystem::perms::owner_all);
    Rehouse(StateOf(rank) / "parts", disk_ / ("tier" + std::to_string(rank)));
  }
  ASSERT_TRUE(Succeeded(Tierfs(RecoverWords())));

  const Path wanted = disk_.Folder("wanted");
  ASSERT_TRUE(Succeeded(RunProgram({SourceFile("test/released/job.sh")}, {.working_dir = wanted})));
  ASSERT_TRUE(Succeeded(RunShell("umask 022; printf 'rank %d\\n' 0 1 2 > in-parts", wanted)));
  EXPECT_TRUE(SameManifest(ManifestOf(store_, {.mtimes = false}), ManifestOf(wanted, {.mtimes = false})));
  ExpectCleanEnd();
}

INSTANTIATE_TEST_SUITE_P(, NodesReleased, testing::Values("0.1.0"));

}  // namespace
}  // namespace tierfs::test
