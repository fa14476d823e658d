// Places where fusermount3 will not mount, or cannot unmount.

#include "test/deploy/machine.h"

namespace tierfs::test {
namespace {

class FusermountRefuses : public MachineTest {
 protected:
  // Like BeeGFS, the file system of `mount` is not on its list.
  [[nodiscard]] Outcome OnAnUnlistedFileSystem(const std::string& script) const {
    return OnMachine("mount -t bpf none mount; chown 47001:47001 mount; " + script);
  }

  // As under root_squash, `squashed` commands get no more from being root than others have.
  [[nodiscard]] Outcome InAPrivateHome(const std::string& script) const {
    return OnMachine(R"sh(
        install -d -o 47001 -g 47001 -m 700 home; as_user mkdir -p -m 755 home/work
        squashed() { as_user --bounding-set -dac_override,-dac_read_search "$@"; }
        )sh" + script);
  }
};

TEST_F(FusermountRefuses, RunFallsBackToANamespace) {
  EXPECT_TRUE(
      Ended(OnAnUnlistedFileSystem("as_user tierfs run store mount -- sh -c 'echo x >mount/f; exit 7'"), 7,
            {"fusermount3 will not mount on /srv/mount, so the mount is in a user namespace"}));
  EXPECT_EQ(ReadFile(store_ / "f"), "x\n");
  EXPECT_THAT(ListNames(root_ / "var-tmp"), testing::IsEmpty());
}

TEST_F(FusermountRefuses, MountNamesTheCause) {
  EXPECT_TRUE(Ended(OnAnUnlistedFileSystem("as_user tierfs mount store mount"), kFailed,
                    {"its list of file systems lacks this one", "give a MOUNTPOINT on a local disk"}));
}

TEST_F(FusermountRefuses, ADirectoryThatShutsOutRootIsCoveredInANamespace) {
  EXPECT_TRUE(Ended(InAPrivateHome("squashed tierfs run home -- sh -c 'echo x >home/f'"), 0,
                    {"in a user namespace"}));
  EXPECT_EQ(ReadFile(root_ / "home/f"), "x\n");
}

TEST_F(FusermountRefuses, AFailedUnmountKeepsTheJobsStatusAndItsRemedyWorks) {
  const Outcome outcome = InAPrivateHome(R"sh(
      status=0; squashed tierfs run home/work --flush exit -- sh -c 'echo x >home/work/f; exit 7' || status=$?
      test $status = 7
      as_user tierfs status home/work | grep 'to land  nothing'
      status=0; squashed tierfs unmount home/work || status=$?
      test $status = 1
      chmod go+x home; squashed tierfs unmount home/work)sh");
  EXPECT_TRUE(Ended(outcome, 0, {"root_squash; allow that with: chmod go+x /srv/home", "all has landed"}));
  EXPECT_EQ(ReadFile(root_ / "home/work/f"), "x\n");
}

}  // namespace
}  // namespace tierfs::test
