// What each released version stored must open whole in this one. Never change a sample to make these pass.

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "fs/admin/state_folder.h"
#include "test/fs/reference/must.h"
#include "test/mounted/cli_test.h"
#include "test/support/manifest.h"

namespace tierfs::test {
namespace {

// The parameter is the version that made the sample.
class ReleasedTest : public CliTest, public testing::WithParamInterface<std::string> {
 protected:
  void SetUp() override {
    const Path sample = SourceFile("test/released/" + GetParam() + ".tar.gz");
    ASSERT_TRUE(Succeeded(RunProgram({"tar", "-C", disk_.path(), "--no-same-owner", "-xf", sample})));
    permissions(state_, std::filesystem::perms::owner_all);
    // The folders that it was made in are gone.
    const auto store = Must(metad::Store::Open(fs::RecordsFolder(state_), metad::Store::Access::kReadWrite));
    metad::Superblock super = Must(fs::ReadSuperblock(*store)).value();
    super.backing = backing_;
    super.tiers.at(0).devices.at(0).dir = disk_tier_;
    Must(fs::WriteSuperblock(*store, super));
  }
};

TEST_P(ReleasedTest, EveryPendingChangeLands) {
  EXPECT_TRUE(Succeeded(Tierfs({"fsck", "--state", state_})));
  ASSERT_TRUE(Succeeded(Tierfs({"recover", "--state", state_})));
  const Path wanted = disk_.Folder("wanted");
  ASSERT_TRUE(Succeeded(RunProgram({SourceFile("test/released/job.sh")}, {.working_dir = wanted})));
  ASSERT_TRUE(
      Succeeded(RunShell("umask 022; mkdir tmp; printf 'apple\\npear\\n' > owed.csv.sorted", wanted)));
  EXPECT_TRUE(SameManifest(ManifestOf(store_, {.mtimes = false}), ManifestOf(wanted, {.mtimes = false})));
  EXPECT_EQ(Stat(store_ / "run/out/final").st_mtime, 1'700'000'000);
  ExpectCleanEnd();
}

TEST_P(ReleasedTest, EveryRowOfTheTraceIsReplayed) {
  const std::string rows = ReadFile(disk_ / "trace.csv");
  size_t requests = 0;
  for (const std::string_view line : Split(rows, '\n'))
    requests += line.find(",write,") != std::string::npos || line.find(",read,") != std::string::npos ? 1 : 0;
  ASSERT_GT(requests, 0);
  const Outcome outcome = Tierfs({"simulate", disk_ / "trace.csv", "--tier", "ram:16M", "--json"});
  ASSERT_TRUE(Succeeded(outcome));
  EXPECT_EQ(nlohmann::json::parse(outcome.out).at("requests"), requests);
}

INSTANTIATE_TEST_SUITE_P(, ReleasedTest, testing::Values("0.1.0"));

}  // namespace
}  // namespace tierfs::test
