// The system's own mount and umount, with the helpers in /sbin.

#include "test/deploy/machine.h"

namespace tierfs::test {
namespace {

class MountHelper : public MachineTest {
 protected:
  [[nodiscard]] Outcome WithHelpers(const std::string& script) const {
    return OnMachine(R"sh(
        mount -t tmpfs -o mode=755 sbin /sbin; mount -t tmpfs -o mode=755 run /run
        ln -s /srv/bin/tierfs /sbin/mount.fuse.tierfs; ln -s /srv/bin/tierfs /sbin/umount.fuse.tierfs
    )sh" + script);
  }
};

TEST_F(MountHelper, OptionsReachTheDaemonAndUmountWaitsForTheDrain) {
  const Outcome outcome = WithHelpers(R"sh(
      mkdir 'a,b'
      mount -t fuse.tierfs store mount -o 'noatime,tier=ram:8M,tier="disk:16M:/srv/a,b",flush=exit,link=1gbe'
      tierfs status mount; head -c 20M /dev/zero >mount/f; test ! -e store/f
      umount mount; test "$(stat -c %s store/f)" = 20971520; test -z "$(ls a,b)")sh");
  EXPECT_TRUE(Succeeded(outcome));
  EXPECT_THAT(outcome.out, testing::ContainsRegex("\nram +8 MiB.*\ndisk +16 MiB[^\n]* /srv/a,b\n"));
}

TEST_F(MountHelper, FstabIsMountedOnceForAllUsers) {
  EXPECT_TRUE(Succeeded(WithHelpers(R"sh(
      echo /srv/store /srv/mount fuse.tierfs defaults,_netdev,x-systemd.requires=a.mount,allow_other 0 0 >fstab
      mount -a --fstab fstab; mount -a --fstab fstab
      test "$(grep -c ' /srv/mount ' /proc/mounts)" = 1
      as_user sh -c 'echo x >mount/f'; umount /srv/mount)sh")));
  EXPECT_EQ(Stat(store_ / "f").st_uid, kUser);
}

TEST_F(MountHelper, AUserMountsFromFstabAndRootCanEndIt) {
  EXPECT_TRUE(Succeeded(WithHelpers(R"sh(
      echo /srv/store /srv/mount fuse.tierfs noauto,user,exec,flush=exit 0 0 >fstab; mount --bind fstab /etc/fstab
      as_user mount /srv/mount; as_user sh -c 'echo x >mount/f'
      umount /srv/mount; until test -s store/f; do sleep 0.02; done)sh")));
}

TEST_F(MountHelper, ABusyMountStaysUnlessTheUnmountIsLazy) {
  EXPECT_TRUE(Ended(WithHelpers(R"sh(
      mount -t fuse.tierfs store mount; exec 3>mount/f
      status=0; umount mount 3>&- || status=$?; test $status = 32
      umount -l mount; echo x >&3; exec 3>&-; until test -s store/f; do sleep 0.02; done)sh"),
                    0, {"stays mounted"}));
}

TEST_F(MountHelper, RoMountsReadOnly) {
  EXPECT_TRUE(Ended(WithHelpers("mount -t fuse.tierfs -o ro store mount; touch mount/f || umount mount"), 0,
                    {"Read-only file system"}));
}

TEST_F(MountHelper, WrongOptionsMountNothing) {
  for (const auto& [options, phrase] : {std::pair{"max_drty=1G", "the nearest is max_dirty"},
                                        {"noexec", "cannot be noexec"},
                                        {"user", "add exec"},
                                        {"remount", "cannot be remounted"},
                                        {"sync", "give mode=sync"},
                                        {"tier", "needs a value"},
                                        {"flush=never", "is not a choice"}}) {
    EXPECT_TRUE(
        Ended(WithHelpers(std::string("mount -t fuse.tierfs store mount -o ") + options), 1, {phrase}));
  }
  EXPECT_TRUE(Ended(WithHelpers("mount -t fuse.tierfs absent mount"), 32, {"/srv/absent"}));
  EXPECT_TRUE(
      Ended(WithHelpers("mount -fs -t fuse.tierfs store mount -o odd; test -z \"$(findmnt /srv/mount)\""), 0,
            {"passing over"}));
}

TEST_F(MountHelper, UmountOfAnAbsolutePathWaitsForTheDrain) {
  EXPECT_TRUE(Succeeded(WithHelpers(R"sh(
      for mounter in 'mount -t fuse.tierfs' 'tierfs mount'; do
        TIERFS_FLUSH=exit $mounter store mount
        exec 3>mount/f; echo x >&3
        umount /srv/mount 3>&- 2>&1 | grep 'stays mounted'
        exec 3>&-; umount /srv/mount
        test -s store/f; test ! -s /run/mount/utab; rm store/f
      done)sh")));
}

TEST_F(MountHelper, TheEntryInUtabGoesWithTheMount) {
  EXPECT_TRUE(Succeeded(WithHelpers(R"sh(
      tierfs mount store mount; grep TARGET=/srv/mount /run/mount/utab
      tierfs unmount mount; test ! -s /run/mount/utab
      tierfs mount store mount; kill -KILL "$(tierfs status mount | sed -n 's/.*(pid \([0-9]*\),.*/\1/p')"
      while stat -f mount >/dev/null 2>&1; do sleep 0.02; done
      tierfs unmount mount; test ! -s /run/mount/utab)sh")));
}

TEST_F(MountHelper, AMountThatCannotEnterUtabSaysHowToEndIt) {
  EXPECT_TRUE(Ended(WithHelpers("mount -o remount,ro /run; tierfs mount store mount; tierfs unmount mount"),
                    0, {"may not wait for the data"}));
}

}  // namespace
}  // namespace tierfs::test
