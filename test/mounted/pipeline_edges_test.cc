// Pipelines where an input moves, expires or stays open, and what is said of them then.

#include <gmock/gmock.h>
#include <sys/xattr.h>

#include <array>

#include "test/mounted/pipeline_fixture.h"

namespace tierfs::test {
namespace {

class PipelineEdges : public Pipelines {
 protected:
  // Writes `text` by the shell's `redirection`, and waits until the file has expired.
  void WriteAndExpire(const std::string& text, const std::string& redirection,
                      const std::string& path) const {
    InMount(fmt::format("printf {} {} {}", text, redirection, path));
    ASSERT_TRUE(Eventually([&] { return !exists(mount_ / path); }));
  }
};

TEST_F(PipelineEdges, AnOwedInputOutlastsItsLifetimeAcrossACrash) {
  const Words options = Configured(Rule("*.in", "GATE", "output = '{path}.out'\nlifetime = '1ms'"));
  MountTierfs(options);
  InMount("for n in $(seq 100); do echo $n > $n.in; done");
  KillDaemon();
  Open();
  MountTierfs(options);
  UnmountTierfs();
  EXPECT_THAT(ListNames(store_),
              testing::AllOf(testing::SizeIs(100), testing::Each(testing::EndsWith(".out"))));
}

TEST_F(PipelineEdges, ARenamedDirectoryGetsTheResultsThatDidNotMoveWithIt) {
  EXPECT_TRUE(Succeeded(RunJob(Rule("*.in", "{ command = ['cat'] }", "output = 'z/{path}.out'"),
                               "for n in 1 2; do mkdir tmp; printf $n > tmp/a.in; " +
                                   BuiltProgram("tierfs").native() + " flush .; mv tmp $n; done")));
  EXPECT_EQ(Landed(), (Lines{"z/1/a.in.out=1", "z/2/a.in.out=2", "z/tmp/a.in.out=2"}));
}

TEST_F(PipelineEdges, AResultThatMovesWithItsDirectoryIsNotMadeAgain) {
  Open();
  MountTierfs(Configured(Rule("*.in", "GATE")));
  InMount("mkdir tmp; printf x > tmp/a.in");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  InMount("mv tmp done");
  UnmountTierfs();
  EXPECT_EQ(Starts(), 1);
  EXPECT_EQ(Landed(), Lines{"done/a.in.out=x"});
}

TEST_F(PipelineEdges, TheOnlyResultOfAMovedInputIsNotReplaced) {
  MountTierfs(Configured(Rule("*.same", "'sort'", "output = 'z/{name}.out'") +
                         Rule("*.brief", "'sort'", "output = 'z/{path}.out'\nlifetime = '1ms'") +
                         Rule("*.in", "'sort'") + "[[rule]]\nmatch = '*.old'\nmode = 'scratch'\n"));
  InMount("mkdir tmp; echo 1 > tmp/a.same; echo 1 > c.in");
  WriteAndExpire("1", ">", "tmp/b.brief");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  InMount("mv tmp one; mv c.in c.old; mkdir tmp; for f in tmp/a.same tmp/b.brief c.in; do echo 2 > $f; done");
  EXPECT_TRUE(Ended(Tierfs({"unmount", mount_}), kFailed, {"which was moved"}));
  EXPECT_EQ(Landed(), (Lines{"c.in.out=1\n", "c.in=2\n", "tmp/a.same=2\n", "tmp/b.brief=2\n",
                             "z/a.same.out=1\n", "z/tmp/b.brief.out=1\n"}));
}

TEST_F(PipelineEdges, AnAppendToALogThatIsGoneKeepsTheEarlierResult) {
  const std::string rule = Rule("*.log", "{ command = ['cat'] }", "output = '{path}.out'\nlifetime = '1ms'");
  MountTierfs(Configured(rule));
  WriteAndExpire("one", ">>", "run.log");
  InMount("printf two >> run.log");
  EXPECT_TRUE(Ended(Tierfs({"unmount", mount_}), kFailed, {"run.log", "only what was appended"}));
  EXPECT_EQ(Landed(), (Lines{"run.log.out=one", "run.log=two"}));

  EXPECT_TRUE(Ended(RunJob(rule, "printf three >> run.log"), kFailed, {"only what was appended"}));
  EXPECT_EQ(Landed(), (Lines{"run.log.out=one", "run.log=twothree"}));
  EXPECT_TRUE(Succeeded(RunJob(rule, "printf afresh > run.log")));
  EXPECT_EQ(ReadFile(store_ / "run.log.out"), "afresh");
}

TEST_F(PipelineEdges, AnAppendToALogThatIsStillThereRemakesItsResult) {
  MountTierfs(Configured(Rule("*.log", "'sort'")));
  InMount("echo 1 >> run.log");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  InMount("echo 2 >> run.log");
  UnmountTierfs();
  EXPECT_EQ(Landed(), Lines{"run.log.out=1\n2\n"});
}

TEST_F(PipelineEdges, RunNamesAFailedPipelineAndKeepsAFailedJobsStatus) {
  const std::string rule = Rule("*.in", "{ command = ['false'] }");
  EXPECT_TRUE(Ended(RunJob(rule, "echo x > a.in", {"--report", disk_ / "report.html"}), kFailed,
                    {"; all has landed", "The pipeline of a.in failed"}));
  EXPECT_THAT(ReadFile(disk_ / "report.html"),
              testing::AllOf(testing::HasSubstr("The pipeline of a.in failed"),
                             testing::Not(testing::HasSubstr("has not landed"))));
  EXPECT_TRUE(Ended(RunJob(rule, "echo x > b.in; exit 7"), 7, {"b.in", "false ended"}));
}

TEST_F(PipelineEdges, AProgramsOwnFlushLearnsOfAFailedPipeline) {
  MountTierfs(Configured(Rule("*.in", "{ command = ['false'] }")));
  InMount("mkdir bad good; echo x > bad/f.in");
  const auto error_of = [&](const char* path, const std::string& action) {
    std::array<char, 64> answer{};
    const std::string name = "user.tierfs.do:" + action;
    return getxattr((mount_ / path).c_str(), name.c_str(), answer.data(), answer.size()) < 0 ? errno : 0;
  };
  EXPECT_EQ(error_of("bad", "flush"), EPIPE);
  EXPECT_EQ(error_of("bad/f.in", "flush"), EPIPE);
  EXPECT_EQ(error_of("good", "flush"), 0);
  EXPECT_EQ(error_of("bad/f.in", "evict"), 0);
  EXPECT_TRUE(Ended(Tierfs({"unmount", mount_}), kFailed));
}

TEST_F(PipelineEdges, TheUmountHelperSucceedsOnceTheMountIsGone) {
  MountTierfs(Configured(Rule("*.in", "{ command = ['false'] }")));
  WriteFile(mount_ / "f.in", "x");
  create_symlink(BuiltProgram("tierfs"), disk_ / "umount.fuse.tierfs");
  EXPECT_TRUE(
      Ended(RunShell("./umount.fuse.tierfs " + mount_.native(), disk_.path()), 0, {"f.in", "failed"}));
  EXPECT_EQ(Landed(), Lines{"f.in=x"});
}

TEST_F(PipelineEdges, RunSaysThatTheResultOfAnOpenInputIsOwed) {
  const std::string straggler =
      "for n in $(seq 1000); do [ -e " + (disk_ / "open").native() + " ] || sleep 0.02; done";
  EXPECT_TRUE(
      Ended(RunJob(Rule("*.in", "'sort'"), "exec 3> f.in; echo x >&3; (" + straggler + ") &> /dev/null &"), 0,
            {"not all has landed", "The result of f.in is still owed"}));
  EXPECT_EQ(Landed(), Lines{});
  Open();
  EXPECT_TRUE(Eventually([&] { return exists(store_ / "f.in.out") && !exists(state_ / "tierfs.sock"); }));
}

TEST_F(PipelineEdges, MetricsCountPendingPipelines) {
  MountTierfs(Configured(Rule("*.in", "GATE")));
  WriteFile(mount_ / "f.in", "x");
  ASSERT_TRUE(Started());
  EXPECT_THAT(Tierfs({"status", mount_, "--prometheus"}).out,
              testing::ContainsRegex("pending_pipelines\\{[^\n]*\\} 1\n"));
  Open();
  UnmountTierfs();
}

}  // namespace
}  // namespace tierfs::test
