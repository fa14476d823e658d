// `doctor` on machines with one fault each, and the remedies that it gives.

#include "test/deploy/machine.h"

namespace tierfs::test {
namespace {

using testing::ContainsRegex;

class Doctor : public MachineTest {
 protected:
  // `finding` is a pattern for the start of a line, and `remedy` for some of the next.
  void ExpectFinding(const std::string& script, int status, const std::string& finding,
                     const std::string& remedy) const {
    const Outcome outcome = OnMachine(script);
    EXPECT_TRUE(Ended(outcome, status));
    EXPECT_THAT(outcome.out, ContainsRegex("(^|\n)" + finding + "[^\n]*\n +remedy: [^\n]*" + remedy));
  }
};

TEST_F(Doctor, AHealthyMachine) {
  const Outcome outcome = OnMachine("as_user env SLURM_MEM_PER_CPU=300 SLURM_CPUS_ON_NODE=2 tierfs doctor");
  EXPECT_TRUE(Succeeded(outcome));
  for (const char* line : {"ok +FUSE", "ok +mounting +/usr/bin/fusermount3", "io_uring", "open files", "MPI",
                           "ok +memory +you may use 600 MiB; the default RAM tier is 150 MiB",
                           "ok +local disk .* in /var/tmp\n", "ok +mounts", "ok +left data"}) {
    EXPECT_THAT(outcome.out, ContainsRegex(line));
  }
}

TEST_F(Doctor, WhatStandsInTheWayOfAMount) {
  ExpectFinding("chmod 600 /dev/fuse; as_user tierfs doctor", kFailed, "FAIL +FUSE +cannot open", "0666");
  ExpectFinding("as_user env PATH=/srv/bin tierfs doctor", 0, "note +mounting .*only `tierfs run`", "fuse3");
  ExpectFinding(
      "mkdir /tmp/etc; cp /etc/passwd /etc/ld.so.cache /tmp/etc; mount --bind /tmp/etc /etc; as_user tierfs "
      "doctor",
      0, "note +mounting .*without /etc/mtab", "ln -s");
  // The kernel gives no user namespace to a process in a chroot.
  ExpectFinding(
      "mkdir /tmp/jail; mount --rbind / /tmp/jail; chroot --userspec 47001:47001 /tmp/jail env "
      "PATH=/srv/bin tierfs doctor",
      kFailed, "FAIL +mounting .*user namespaces are refused", "fuse3");
}

TEST_F(Doctor, TightLimitsAndMissingParts) {
  ExpectFinding("ulimit -n 512; tierfs doctor", 0, "note +open files .*512", "ulimit -Hn");
  ExpectFinding("ulimit -f 1024; tierfs doctor", 0, "note +file size .*1 MiB", "ulimit -f");
  ExpectFinding("mount -o remount,size=8M /dev/shm; tierfs doctor", 0, "note +memory .*8 MiB", "/dev/shm");
  ExpectFinding("mount -t tmpfs none /var/tmp; tierfs doctor", 0, "note +local disk +none", "TMPDIR");
  ExpectFinding("rm -f bin/tierfs-node; tierfs doctor", 0, "note +MPI .*tierfs-node", "install an MPI");
}

TEST_F(Doctor, ItsRemedyForADeadMountLandsTheData) {
  const Outcome outcome = OnMachine(R"sh(
      point=$'/srv/it\'s \e[2J'; install -d -o 47001 "$point"
      as_user tierfs mount store "$point" --flush exit
      as_user sh -c 'echo x >"$1/f"' sh "$point"; kill_daemon "$point"
      tierfs doctor; as_user tierfs doctor | tee /tmp/said
      as_user bash -c "$(sed -n 's/^ *remedy: \(tierfs unmount .*\)/\1/p' /tmp/said)"
      as_user tierfs doctor | grep 'ok *left data')sh");
  EXPECT_TRUE(Succeeded(outcome));
  EXPECT_THAT(outcome.out,
              ContainsRegex("of user 47001, has died\n +remedy: sudo -u '#47001' tierfs unmount"));
  EXPECT_THAT(outcome.out,
              ContainsRegex("may hold data that has not landed\n +remedy: tierfs recover --state /var/"));
  EXPECT_EQ(outcome.out.find('\x1b'), std::string::npos);
  EXPECT_EQ(ReadFile(store_ / "f"), "x\n");
}

TEST_F(Doctor, AStoppedDaemonDoesNotHoldItUp) {
  ExpectFinding(R"sh(
      tierfs mount store mount; kill -STOP "$(tierfs status mount | sed -n 's/.*(pid \([0-9]*\),.*/\1/p')"
      tierfs doctor)sh",
                0, "note +mounts +the daemon of /srv/mount does not answer", "tierfs.log");
}

TEST_F(Doctor, RecoverAllLandsWhatIsDeadAndLeavesWhatIsKeptOrAlive) {
  const Outcome outcome = OnMachine(R"sh(
      for name in one two alive kept; do
        as_user mkdir store/$name mount/$name
        as_user tierfs mount store/$name mount/$name --flush exit --keep
        as_user sh -c "echo $name >mount/$name/f"
      done
      kill_daemon mount/one; kill_daemon mount/two; as_user tierfs unmount mount/kept
      as_user tierfs recover --all
      test ! -e store/alive/f
      as_user tierfs doctor | tail -n 3)sh");
  EXPECT_TRUE(Succeeded(outcome));
  EXPECT_EQ(ReadFile(store_ / "one/f") + ReadFile(store_ / "two/f"), "one\ntwo\n");
  EXPECT_THAT(outcome.out,
              ContainsRegex("^ok +mounts +/srv/mount/alive is served[^\n]*\nnote [^\n]*from --keep\n"));
  EXPECT_TRUE(Refused(Tierfs({"recover", "--all", "--state", root_.path()}), kWrongUsage, {"--state"}));
}

}  // namespace
}  // namespace tierfs::test
