// `run` where fusermount3 is no help.

#include "test/deploy/machine.h"

namespace tierfs::test {
namespace {

using testing::HasSubstr;

class OwnNamespace : public MachineTest {
 protected:
  [[nodiscard]] Outcome WithoutSetId(const std::string& script) const {
    return OnMachine("install -m 755 \"$(command -v fusermount3)\" bin; " + script);
  }
};

TEST_F(OwnNamespace, TheJobKeepsItsIdsHasNoPrivilegeAndCanUseTheCommands) {
  const Outcome outcome = WithoutSetId(R"sh(
      as_user tierfs run store mount --flush exit -- bash -ec '
        echo "ids $(id -u) $(id -g)"; grep CapEff /proc/self/status
        echo early >mount/early; echo late >mount/late; chmod 444 mount/late
        test ! -e store/early
        tierfs flush mount/early; test -s store/early
        tierfs where mount/late; tierfs status mount; exit 7')sh");
  EXPECT_TRUE(Ended(outcome, 7, {"is not set-user-id root, so the mount is in a user namespace"}));
  EXPECT_THAT(outcome.out, HasSubstr("ids 47001 47001\nCapEff:\t0000000000000000\n"));
  EXPECT_THAT(outcome.out, HasSubstr("5 B to land"));
  EXPECT_EQ(ReadFile(store_ / "late"), "late\n");
  EXPECT_EQ(Stat(store_ / "late").st_uid, kUser);
  EXPECT_THAT(ListNames(root_ / "var-tmp"), testing::IsEmpty());
}

TEST_F(OwnNamespace, ItIsUsedWhenFusermountIsMissingOrPowerlessAndNotOtherwise) {
  EXPECT_TRUE(Ended(OnMachine("cd store; as_user env PATH=/srv/bin tierfs run . . -- /bin/sh -c 'echo a >a'"),
                    0, {"fusermount3 is not in PATH, so the mount is in a user namespace"}));
  EXPECT_TRUE(Ended(OnMachine("as_user --no-new-privs tierfs run store mount -- cp mount/a mount/b"), 0,
                    {"can gain no privilege here, so the mount is in a user namespace"}));
  EXPECT_EQ(ReadFile(store_ / "b"), "a\n");
  const Outcome usual = OnMachine("as_user tierfs run store mount -- cat /proc/self/uid_map");
  EXPECT_TRUE(Succeeded(usual));
  EXPECT_THAT(usual.out, HasSubstr("4294967295"));
}

TEST_F(OwnNamespace, AProjectsDirectoryCanBeWrittenAsOutside) {
  const Outcome outcome = WithoutSetId(R"sh(
      chown 0:47002 store; chmod 2770 store
      (umask 007; echo shared >store/shared); (umask 027; echo fixed >store/fixed)
      as_user tierfs run store mount -- bash -ec '
        cd mount; mkdir d; cat fixed >d/copy; echo more >>shared
        if echo no >>fixed; then exit 9; fi')sh");
  EXPECT_TRUE(Succeeded(outcome));
  EXPECT_THAT(outcome.err, testing::Not(HasSubstr("did not take")));
  EXPECT_EQ(ReadFile(store_ / "d/copy"), "fixed\n");
  EXPECT_EQ(Stat(store_ / "d/copy").st_gid, kProjectGroup);
  EXPECT_EQ(ReadFile(store_ / "shared"), "shared\nmore\n");
  EXPECT_EQ(Stat(store_ / "shared").st_uid, 0);
  EXPECT_EQ(ReadFile(store_ / "fixed"), "fixed\n");
}

TEST_F(OwnNamespace, ARewrittenFileKeepsAGroupThatTheNamespaceCannotName) {
  EXPECT_TRUE(Succeeded(WithoutSetId(R"sh(
      echo old >store/f; chown 47001:47002 store/f
      as_user tierfs run store mount -- sh -c 'echo new >mount/f')sh")));
  EXPECT_EQ(ReadFile(store_ / "f"), "new\n");
  EXPECT_EQ(Stat(store_ / "f").st_gid, kProjectGroup);
}

TEST_F(OwnNamespace, CommandsFromOutsideReachItAndEndWhatAKilledRunLeft) {
  EXPECT_TRUE(Succeeded(WithoutSetId(R"sh(
      as_user tierfs run store mount --flush exit -- sh -c 'echo 1 >mount/a; echo 2 >mount/b; kill -KILL $PPID' || true
      test -z "$(findmnt -t fuse.tierfs | grep /srv/mount)"
      as_user tierfs flush mount/a
      test -s store/a -a ! -e store/b
      as_user tierfs unmount mount)sh")));
  EXPECT_EQ(ReadFile(store_ / "b"), "2\n");
  EXPECT_THAT(ListNames(root_ / "var-tmp"), testing::IsEmpty());
}

TEST_F(OwnNamespace, WhatItsKilledDaemonLeftIsRecoveredOutside) {
  EXPECT_TRUE(Succeeded(WithoutSetId(R"sh(
      status=0
      as_user tierfs run store mount --flush exit -- bash -c "$(declare -f kill_daemon)"'
        as_user() { "$@"; }; echo 1 >mount/a; kill_daemon mount' || status=$?
      test $status = 75 -a ! -e store/a
      as_user tierfs recover --all)sh")));
  EXPECT_EQ(ReadFile(store_ / "a"), "1\n");
}

TEST_F(OwnNamespace, WhatCannotUseOneSaysWhatCan) {
  for (const char* command : {"mount store mount", "run store mount --allow-other -- true"}) {
    EXPECT_TRUE(Ended(OnMachine(std::string("as_user env PATH=/srv/bin tierfs ") + command), kFailed,
                      {"fusermount3 is not in PATH", "`tierfs run` on one node"}));
  }
}

}  // namespace
}  // namespace tierfs::test
