#pragma once

#include <gmock/gmock.h>

#include <string>

#include "test/support/endings.h"
#include "test/support/files.h"

namespace tierfs::test {

// A machine to administer: namespaces in which a script may mount, replace system files and kill daemons, and
// of which nothing outlives the script. It has its own /tmp, /var/tmp and /dev/shm, so no other test's
// daemons are known there. The script starts as root in /srv, which is `root_`, and holds:
//   bin/            the built programs, first in PATH
//   store/, mount/  folders of an ordinary user, whose commands start with `as_user`
// `kill_daemon MOUNTPOINT` kills that user's daemon, and returns once the mount is dead.
class MachineTest : public testing::Test {
 protected:
  static constexpr uid_t kUser = 47001;
  static constexpr gid_t kProjectGroup = 47002;  // The user is in it, too.

  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "administering a machine needs root";
    std::filesystem::permissions(root_.path(), std::filesystem::perms(0755));
    const Path programs = root_.Folder("bin");
    for (const char* program : {"tierfs", "tierfs-node"}) {
      if (exists(BuiltProgram(program))) copy_file(BuiltProgram(program), programs / program);
    }
  }

  [[nodiscard]] Outcome OnMachine(const std::string& script) const {
    return RunProgram(
        {"unshare", "--mount", "--pid", "--mount-proc", "--kill-child", "bash", "-ec", kBoot + script},
        {.working_dir = root_.path()}, std::chrono::seconds(90));
  }

  const TempDir root_;
  const Path store_ = root_ / "store";

 private:
  static constexpr const char* kBoot = R"sh(
      # This namespace's copies of FUSE mounts would keep the daemons of other tests from ending.
      umount --all --lazy --internal-only --no-canonicalize --types fuse.tierfs,fuse.tierfs-emulate || true
      mount --bind . /srv; cd /srv
      install -d -m 1777 var-tmp; mount --bind var-tmp /var/tmp
      mount -t tmpfs tmp /tmp; mount -t tmpfs shm /dev/shm
      mknod -m 666 /tmp/fuse c 10 229; mount --bind /tmp/fuse /dev/fuse
      { cat /etc/passwd; echo user:x:47001:47001::/srv:/bin/sh; } >/tmp/passwd; mount --bind /tmp/passwd /etc/passwd
      install -d -o 47001 -g 47001 store mount
      unset TMPDIR; PATH=/srv/bin:/usr/sbin:/usr/bin:/sbin:/bin
      as_user() { setpriv --reuid 47001 --regid 47001 --groups 47002 "$@"; }
      kill_daemon() {
        local status lock
        status=$(as_user tierfs status "$1")
        lock=$(stat -c %i "$(sed -n 's/^state *//p' <<<"$status")/tierfs.lock")
        kill -KILL "$(sed -n 's/.*(pid \([0-9]*\),.*/\1/p' <<<"$status")"
        while as_user stat -f "$1" >/dev/null 2>&1; do sleep 0.02; done
        # Its lock goes a moment after its mount.
        while grep -q "OFDLCK.*:$lock " /proc/locks; do sleep 0.02; done
      }
      set -x
  )sh";
};

}  // namespace tierfs::test
