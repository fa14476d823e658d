// A mount in a Slurm job, entered as Slurm does it. scripts/test-slurm has the real thing.

#include "test/deploy/machine.h"

namespace tierfs::test {
namespace {

class SlurmIds : public MachineTest {
 protected:
  [[nodiscard]] Outcome InJob(const std::string& fuse_conf, const std::string& script) const {
    return OnMachine("echo '" + fuse_conf + "' >/tmp/fuse.conf; " + R"sh(
        mount --bind /tmp/fuse.conf /etc/fuse.conf; export SLURM_JOB_ID=1
        printf '#!/bin/sh\necho "srun got $*"\n' >bin/srun; chmod 755 bin/srun
        )sh" + script);
  }
};

TEST_F(SlurmIds, TheEffectiveUserGetsInAndOtherUsersDoNot) {
  EXPECT_TRUE(Succeeded(InJob("user_allow_other", R"sh(
      as_user tierfs mount store
      setpriv --euid 47001 --egid 47001 --clear-groups env -C store touch f
      if setpriv --reuid 47003 --regid 47003 --clear-groups cat store/f; then exit 9; fi
      as_user tierfs unmount store)sh")));
  EXPECT_EQ(Stat(store_ / "f").st_uid, kUser);
}

TEST_F(SlurmIds, WhereTheSiteForbidsThatAJobWithStepsInTheMountDoesNotStart) {
  for (const char* command : {"run . -- srun -n 2 true", "run . -- srun --chdir=/ -o /srv/store/out.%2t true",
                              "mount .", "run . -- sh -c 'touch began; /srv/bin/srun true'"}) {
    EXPECT_TRUE(Ended(InJob("#user_allow_other", std::string("cd store; as_user tierfs ") + command), kFailed,
                      {"srun --chdir=/ env -C", "user_allow_other"}))
        << command;
    EXPECT_THAT(ListNames(store_), testing::IsEmpty());
  }
}

TEST_F(SlurmIds, ThereEachStepIsCheckedAsItStarts) {
  const Outcome outcome = InJob("", R"sh(
      cd store; as_user tierfs run . -- sh -c '
        srun true || echo refused; srun -D /srv/store true || echo refused
        srun --chdir=/ true; srun -N 2 /usr/bin/orted; cd /; srun -o /srv/store/both true')sh");
  EXPECT_TRUE(Succeeded(outcome));
  EXPECT_EQ(outcome.out,
            "refused\nrefused\nsrun got --chdir=/ true\nsrun got -N 2 /usr/bin/orted\nsrun got -o "
            "/srv/store/both true\n");
  EXPECT_THAT(ListNames(root_ / "var-tmp"), testing::IsEmpty());
}

}  // namespace
}  // namespace tierfs::test
