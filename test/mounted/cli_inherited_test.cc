// Descriptors that were open before the mount covered their directory, as a batch job's output is.

#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

using testing::ElementsAre;
using testing::MatchesRegex;

class CliInherited : public CliTest {
 protected:
  // In the directory that `run` covers. `job SCRIPT` runs a script under it, and lands nothing early.
  [[nodiscard]] Outcome InBatch(const std::string& script) const {
    const Words environment{"TIERFS=" + BuiltProgram("tierfs").native(), "TIERFS_STATE=" + state_.native(),
                            "TIERFS_TIER=ram:8M:" + ram_tier_.native(), "TIERFS_FLUSH=exit",
                            "TIERFS_QUIET=1"};
    return RunShell("set +x; job() { \"$TIERFS\" run . -- bash -ec \"$1\"; }\n" + script, mount_,
                    environment);
  }
};

TEST_F(CliInherited, AppendsByDescriptorAndByNameKeepTheirOrder) {
  EXPECT_TRUE(Succeeded(InBatch(R"sh(
      { echo before
        job 'echo 1; echo 2 >>out; echo 3 >&2; exec 4>>out; sleep 1.2; echo 4; echo 5 >&4; echo 6 >>/dev/stdout
             test "$(echo $(<out))" = "before 1 2 3 4 5 6"; echo 7; test "$(stat -c %s out)" = 21'
        echo after; } >>out 2>&1)sh")));
  EXPECT_THAT(ListNames(mount_), ElementsAre("out"));
  EXPECT_EQ(ReadFile(mount_ / "out"), "before\n1\n2\n3\n4\n5\n6\n7\nafter\n");
}

TEST_F(CliInherited, SharedOffsetsHoldThroughTheSummaryAndBeyond) {
  EXPECT_TRUE(Succeeded(InBatch(R"sh(
      { echo before; TIERFS_QUIET=0 job 'echo 1; echo 2 >&2; printf B 1<>out; echo 3'; echo after; } >out 2>&1)sh")));
  EXPECT_THAT(ListNames(mount_), ElementsAre("out"));
  EXPECT_THAT(ReadFile(mount_ / "out"), MatchesRegex("Before\n1\n2\n3\n(tierfs: [^\n]*\n)+after\n"));
}

TEST_F(CliInherited, ARewriteAndARenameKeepTheFileThatTheCallerHas) {
  EXPECT_TRUE(Succeeded(InBatch(R"sh(
      mkdir logs
      { job 'echo gone; echo 1 >logs/out; chmod 600 logs/out; echo 2; mv logs/out done; echo 3 >>done'
        echo after; } >>logs/out)sh")));
  EXPECT_THAT(ListNames(mount_), ElementsAre("done", "logs"));
  EXPECT_THAT(ListNames(mount_ / "logs"), ElementsAre());
  EXPECT_EQ(ReadFile(mount_ / "done"), "1\n2\n3\nafter\n");
  EXPECT_EQ(Stat(mount_ / "done").st_mode & ALLPERMS, 0600);
}

TEST_F(CliInherited, SoItIsForInputsOtherNumbersAndDirectories) {
  EXPECT_TRUE(Succeeded(InBatch(R"sh(
      echo 1 >in
      job 'echo 2 >>in; cat >&7; echo 3 >>log; echo new >fresh; cat /dev/fd/8/fresh >&7' <in 7>>log 8<.)sh")));
  EXPECT_THAT(ListNames(mount_), ElementsAre("fresh", "in", "log"));
  EXPECT_EQ(ReadFile(mount_ / "log"), "1\n2\n3\nnew\n");
}

TEST_F(CliInherited, AnInputThatTheJobChangedCanBeReplacedOrRemoved) {
  EXPECT_TRUE(Succeeded(InBatch(R"sh(
      echo a >in; echo a >gone
      job 'echo b >>in; sed -i s/a/A/ in; echo more >>gone; rm gone
           sleep 1.2; test "$(echo $(<in))" = "A b"; test ! -e gone' <in 7<gone)sh")));
  EXPECT_THAT(ListNames(mount_), ElementsAre("in"));
  EXPECT_EQ(ReadFile(mount_ / "in"), "A\nb\n");
}

TEST_F(CliInherited, AnOutputStaysRemovedThoughItIsStillWrittenTo) {
  EXPECT_TRUE(Succeeded(InBatch(R"sh(
      job 'echo 1; echo 1 >&7; rm out gone; echo new >out; echo 2; echo 2 >&7
           sleep 1.2; test "$(<out)" = new; test ! -e gone; echo 3; echo 3 >&7' >out 7>gone)sh")));
  EXPECT_THAT(ListNames(mount_), ElementsAre("out"));
  EXPECT_EQ(ReadFile(mount_ / "out"), "new\n");
}

TEST_F(CliInherited, SoItIsForAScriptThatMountsByItself) {
  EXPECT_TRUE(Succeeded(InBatch(R"sh(
      dir=$PWD; exec >>out; cd /
      "$TIERFS" mount "$dir"; echo 1; echo 2 >>"$dir/out"; echo 3; "$TIERFS" unmount "$dir"; echo 4)sh")));
  EXPECT_THAT(ListNames(mount_), ElementsAre("out"));
  EXPECT_EQ(ReadFile(mount_ / "out"), "1\n2\n3\n4\n");
}

}  // namespace
}  // namespace tierfs::test
