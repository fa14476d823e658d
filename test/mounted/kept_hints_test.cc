#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

using KeptHintsTest = CliTest;

TEST_F(KeptHintsTest, AScratchHintDoesNotDropTheNextJobsOutput) {
  const std::string enter = "cd \"$TIERFS_MOUNT\" && ";
  ASSERT_TRUE(Succeeded(Tierfs(
      RunWords(enter + "mkdir out && setfattr -n user.tierfs.mode -v scratch out && echo 1 > out/dropped",
               {"--keep"}))));
  ASSERT_TRUE(Succeeded(Tierfs(RunWords(enter + "echo 2 > out/result"))));
  EXPECT_THAT(ListNames(store_ / "out"), testing::ElementsAre("result"));
}

}  // namespace
}  // namespace tierfs::test
