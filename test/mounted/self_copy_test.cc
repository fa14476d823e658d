#include <tuple>

#include "base/bytes.h"
#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

const TierSizes kTiers{.ram = "2M", .disk = "4M"};
constexpr size_t kSmallBytes = 100'000;
constexpr size_t kLargeBytes = 16 * kMiB + 1;

// A program that is given one file by both of its paths, and the size of that file.
class SelfCopyTest : public CliTest, public testing::WithParamInterface<std::tuple<std::string, size_t>> {
 protected:
  void Mount() { MountTierfs({"--flush", "exit"}, kTiers); }

  void WriteAndLand(const std::string& bytes) {
    WriteFile(mount_ / "f", bytes);
    ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  }

  [[nodiscard]] Outcome CopyTo(const Path& destination) const {
    return RunProgram({std::get<0>(GetParam()), mount_ / "f", destination}, {.environment = {"LC_ALL=C"}});
  }

  void ExpectRefused() const {
    for (const Path& destination : {backing_ / "f", backing_}) {
      EXPECT_TRUE(Ended(CopyTo(destination), kFailed, {"busy"})) << destination;
    }
    EXPECT_TRUE(SameBytes(ReadFile(mount_ / "f"), bytes_));
  }

  void ExpectWholeAfterUnmount() {
    UnmountTierfs();
    EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), bytes_));
  }

  const std::string bytes_ = Noise(std::get<1>(GetParam()));
};

TEST_P(SelfCopyTest, IsRefusedForAFileOlderThanTheMount) {
  WriteFile(store_ / "f", bytes_);
  Mount();
  ExpectRefused();
  ExpectWholeAfterUnmount();
}

TEST_P(SelfCopyTest, IsRefusedForAFileThatHasLanded) {
  Mount();
  WriteAndLand(bytes_);
  ExpectRefused();
  ExpectWholeAfterUnmount();
}

TEST_P(SelfCopyTest, IsRefusedForAFileThatHasLandedInPart) {
  constexpr size_t kTailBytes = 5000;
  const size_t landed = bytes_.size() - kTailBytes;
  Mount();
  WriteAndLand(bytes_.substr(0, landed));
  WriteAt(OpenPath(mount_ / "f", O_WRONLY), landed, bytes_.substr(landed));
  ExpectRefused();
  ExpectWholeAfterUnmount();
}

TEST_P(SelfCopyTest, KeepsAFileThatHasNotLanded) {
  Mount();
  WriteFile(mount_ / "f", bytes_);
  // It may be refused: full tiers can land the file at any moment.
  const Outcome copy = CopyTo(backing_ / "f");
  EXPECT_TRUE(Succeeded(copy) || Ended(copy, kFailed, {"busy"})) << copy;
  ExpectWholeAfterUnmount();
}

TEST_P(SelfCopyTest, LetsACopyToAnotherNameThrough) {
  Mount();
  WriteAndLand(bytes_);
  EXPECT_TRUE(Succeeded(CopyTo(backing_ / "g")));
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "g"), bytes_));
  EXPECT_EQ(exists(store_ / "f"), std::get<0>(GetParam()) == "cp");
}

INSTANTIATE_TEST_SUITE_P(
    , SelfCopyTest, testing::Combine(testing::Values("cp", "mv"), testing::Values(kSmallBytes, kLargeBytes)),
    [](const auto& test) {
      return std::get<0>(test.param) + (std::get<1>(test.param) == kSmallBytes ? "_small" : "_large");
    });

using SelfCopySpellingTest = CliTest;

TEST_F(SelfCopySpellingTest, EveryWayToNameTheDestinationIsRefused) {
  create_directory(store_ / "d");
  WriteFile(store_ / "d/f", data_);
  create_hard_link(store_ / "d/f", store_ / "hard");
  create_directory(store_ / "links");
  create_symlink("../d/f", store_ / "links/f");
  create_symlink("../d/f", store_ / "links/g");
  create_directory_symlink("d", store_ / "latest");
  create_directory_symlink(".", store_ / "root");
  create_directory_symlink(backing_ / "d", store_ / "absolute");
  create_directory_symlink("d/..", store_ / "round");
  create_directory_symlink("loop", store_ / "loop");
  WriteFile(store_ / "other", "other");
  MountTierfs({"--flush", "exit"}, kTiers);
  for (const char* line : {"cp -vt $b/d d/f",
                           "cp -t$b/d d/f",
                           "cp -rt $b d",
                           "mv -ft $b/d d/f",
                           "cp --target-directory $b/d d/f",
                           "cp --target=$b/d d/f",
                           "cp d/f $b/d/f --sparse never",
                           "cp d/f $b/d -S .old",
                           "cp -- d/f $b/d",
                           "install d/f $b/d/f -m 644",
                           "install -Dt $b/d d/f",
                           "install --mode 644 d/f $b/d --owner $(id -u)",
                           "cp --parents d/f $b",
                           "cp -r d/. $b/d",
                           "cp -r . $b",
                           "cp links/f $b/d",
                           "cp links/f other $b/d",
                           "cp -r d/ $b/",
                           "cp -r latest/. $b/d",
                           "cp -rT latest/ $b/d",
                           "cp -r --no-target latest/ $b/d",
                           "cp -r root/d other $b",
                           "cp -rL links/. $b/d",
                           "mv links/f $b/links",
                           "cp -a links $b",
                           "cp d/f absolute",
                           "cp d/f round/absolute/f",
                           "mv d/f absolute/f",
                           "cp -r latest/. other absolute",
                           "cp -r d latest/. $b/d",
                           "cp d/f /proc/self/root$b/d",
                           "cp d/f /dev/fd/3/f 3<$b/d",
                           "cp d/f /dev/stdout >>$b/d/f"}) {
    const Outcome outcome =
        RunProgram({"sh", "-c", std::string("cd \"$0\" && b=$1 && ") + line, mount_, backing_},
                   {.environment = {"LC_ALL=C"}});
    EXPECT_TRUE(Ended(outcome, kFailed, {"busy"})) << line;
    ASSERT_TRUE(SameBytes(ReadFile(store_ / "d/f"), data_)) << line;
    ASSERT_TRUE(is_symlink(store_ / "links/f")) << line;
  }
  // No command line shows these, and the lease keeps the bytes.
  for (const char* line :
       {"cp d/f $b/hard", "cp d/f $b/links", "cp links/g other $b/links", "cp /dev/stdin $b/d/f <d/f"}) {
    RunShell(line, mount_, {"b=" + backing_.native()});
    ASSERT_TRUE(SameBytes(ReadFile(store_ / "d/f"), data_)) << line;
  }
  EXPECT_TRUE(Succeeded(RunProgram({"cp", "-a", mount_ / "links", backing_ / "more-links"})));
  EXPECT_TRUE(Succeeded(RunProgram({"cp", mount_ / "latest/f", backing_})));
  EXPECT_TRUE(Succeeded(RunProgram({"cp", mount_ / "other", mount_ / "absolute"})));
  EXPECT_TRUE(Ended(RunProgram({"cp", mount_ / "other", mount_ / "loop/f"}, {.environment = {"LC_ALL=C"}}),
                    kFailed, {"levels"}));
}

TEST_F(SelfCopySpellingTest, AFileMayBeCopiedFromItsBackingPath) {
  WriteFile(store_ / "f", data_);
  MountTierfs({"--flush", "exit"}, kTiers);
  EXPECT_TRUE(Succeeded(RunProgram({"cp", "-p", backing_ / "f", mount_})));
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_));
}

TEST_F(SelfCopySpellingTest, ALookJustBeforeHidesNothing) {
  MountTierfs({"--flush", "exit"}, kTiers);
  WriteFile(mount_ / "f", "small");
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_TRUE(
      Ended(RunShell("exec 3<f; cat f; ls -l f; mv f $b", mount_, {"LC_ALL=C", "b=" + backing_.native()}),
            kFailed, {"busy"}));
  EXPECT_EQ(ReadFile(store_ / "f"), "small");
}

TEST_F(SelfCopySpellingTest, BindMountsAreSeenThrough) {
  create_directory(store_ / "d");
  WriteFile(store_ / "d/f", data_);
  MountTierfs({"--flush", "exit"}, kTiers);
  const Words environment{"LC_ALL=C", "b=" + backing_.native(), "x=" + disk_.Folder("bound").native()};
  const auto in_namespace = [&](const std::string& line) {
    return RunProgram({"unshare", geteuid() == 0 ? "-m" : "-rm", "sh", "-c", line},
                      {.working_dir = mount_, .environment = environment});
  };
  if (!Succeeded(in_namespace("mount --bind $b $x"))) GTEST_SKIP() << "no mount namespace can be had here";
  for (const char* line :
       {"mount --bind $b $x && cp d/f $x/d", "mount --bind $b/d $x && mv d/f $x/f",
        "mount --bind $b/.. $x && mv d/f $x/store/d", "mount --bind d $x && mv $x/f $b/d"}) {
    EXPECT_TRUE(Ended(in_namespace(line), kFailed, {"busy"})) << line;
    ASSERT_TRUE(SameBytes(ReadFile(store_ / "d/f"), data_)) << line;
  }
}

TEST_F(SelfCopySpellingTest, RsyncRemovesNoSourceThatIsItsOwnDestination) {
  create_directories(store_ / "d/e");
  WriteFile(store_ / "d/f", data_);
  MountTierfs({"--flush", "exit"}, kTiers);
  // Without $PWD, and from a parent that stands elsewhere, the paths count from a directory that rsync has
  // left.
  const auto rsync = [&](Words words) {
    words.insert(words.begin(), {"rsync", "-a", "--remove-source-files"});
    return RunProgram(words, {.working_dir = mount_.parent_path(), .environment = {"LC_ALL=C", "PWD=/"}});
  };
  for (const auto& [from, to] : {std::pair("d/f", "d/f"), {"d/f", "d/"}, {"d/", "d"}, {"d", ""}, {"", ""}}) {
    for (const auto& [one, other] : {std::pair(mount_, store_), {"mount", "store"}}) {
      for (const Words& words : {Words{one / from, other / to}, Words{other / from, one / to}}) {
        EXPECT_NE(rsync(words).err.find("busy"), std::string::npos) << words[0] << " " << words[1];
        ASSERT_TRUE(exists(mount_ / "d/f") && exists(store_ / "d/f")) << words[0] << " " << words[1];
      }
    }
  }
  EXPECT_TRUE(Succeeded(RunProgram({"rsync", "-a", mount_ / "", store_})));
  EXPECT_TRUE(Succeeded(rsync({"mount/d/f", "store/d/e/"})));
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "d/e/f"), data_));
  EXPECT_FALSE(exists(store_ / "d/f"));
}

TEST_F(SelfCopySpellingTest, TheOldNameIsRefusedUntilARenameHasLanded) {
  create_directory(store_ / "d");
  for (const char* name : {"f", "d/f"}) WriteFile(store_ / name, data_);
  MountTierfs({"--flush", "exit"}, kTiers);
  ASSERT_TRUE(Succeeded(RunShell("mv f g && mv d e", mount_)));
  const Words environment{"LC_ALL=C", "b=" + backing_.native()};
  for (const char* line : {"cp g $b/f", "mv g $b/f", "cp e/f $b/d", "cp -r e/. $b/d"})
    EXPECT_TRUE(Ended(RunShell(line, mount_, environment), kFailed, {"busy"})) << line;
  ASSERT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_TRUE(Succeeded(RunShell("cp g $b/f", mount_, environment)));
  for (const char* name : {"f", "g", "e/f"}) EXPECT_TRUE(SameBytes(ReadFile(store_ / name), data_)) << name;
}

TEST_F(SelfCopySpellingTest, ADirectoryIsNotCopiedIntoItself) {
  create_directories(store_ / "d/e");
  WriteFile(store_ / "d/f", data_);
  MountTierfs({"--flush", "exit"}, kTiers);
  const Words environment{"LC_ALL=C", "b=" + backing_.native()};
  for (const char* line : {"cp -r d $b/d/copy", "mv d $b/d/e"})
    EXPECT_TRUE(Ended(RunShell(line, mount_, environment), kFailed, {"busy"})) << line;
  EXPECT_TRUE(Succeeded(RunShell("cp d/f $b/d/e/kept", mount_, environment)));
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "d/f"), data_));
}

TEST_F(SelfCopySpellingTest, AScriptNamedCpIsJudgedAfreshOnceItRunsTheRealOne) {
  WriteFile(store_ / "f", data_);
  MountTierfs({"--flush", "exit"}, kTiers);
  WriteFile(disk_ / "cp", "#!/bin/sh\n: <f && exec cp f \"$b\"\n");
  permissions(disk_ / "cp", std::filesystem::perms::owner_all);
  EXPECT_TRUE(Ended(RunShell("\"$script\"", mount_,
                             {"LC_ALL=C", "b=" + backing_.native(), "script=" + (disk_ / "cp").native()}),
                    kFailed, {"busy"}));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_));
}

// Python's shutil.move rewrites the backing file in place, gives it its old mtime, and removes the source.
class SelfMoveTest : public CliTest {
 protected:
  SelfMoveTest() { MountTierfs({"--flush", "exit"}, {.ram = "16M"}); }

  [[nodiscard]] Outcome Python(const std::string& code, const std::string& name = "f") const {
    return RunProgram({"python3", "-c",
                       "import os, shutil, subprocess, sys; f, landed, tierfs = sys.argv[1:]; flush = "
                       "lambda: subprocess.check_call([tierfs, 'flush', os.path.dirname(f)]); " +
                           code,
                       mount_ / name, backing_ / name, BuiltProgram("tierfs")});
  }
};

TEST_F(SelfMoveTest, KeepsTheFile) {
  std::string name;
  for (const char* first :
       {"pass", "os.chmod(f, 0o600)", "os.utime(f, (1, 1))", "os.setxattr(f, 'user.x', b'y')"}) {
    name += 'f';
    WriteFile(mount_ / name, data_);
    ASSERT_TRUE(
        Succeeded(Python(std::string("flush(); ") + first + "; shutil.move(f, landed); flush()", name)))
        << first;
    EXPECT_TRUE(exists(store_ / name) && SameBytes(ReadFile(store_ / name), data_)) << first;
  }
}

TEST_F(SelfMoveTest, KeepsADirectoryThatItPutsInsideItself) {
  WriteFile(disk_.Folder("mount/results/deep") / "f", data_);
  // The copy takes long enough for the mount to see it. One that it has not seen, it does not remove.
  EXPECT_TRUE(Ended(Python("import time; flush(); "
                           "shutil.move(f, landed, lambda *paths: (shutil.copy2(*paths), time.sleep(1.5)))",
                           "results"),
                    1, {"busy"}));
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "results/results/deep/f"), data_));
  EXPECT_TRUE(Succeeded(RunProgram({"rm", "-r", mount_ / "results"})));
}

TEST_F(SelfMoveTest, KeepsAFileThatWasClosedBeforeItsCopyWasMade) {
  std::string name;
  for (const char* copy : {"open(landed, 'wb').write(data)",
                           "open(landed + '.part', 'wb').write(data); os.rename(landed + '.part', landed)"}) {
    name += 'f';
    WriteFile(mount_ / name, data_);
    ASSERT_TRUE(Succeeded(Python(
        std::string(
            "import time; os.utime(f, (1, 1)); flush(); data = open(f, 'rb').read(); time.sleep(.05); ") +
            copy + "; os.unlink(f); flush()",
        name)))
        << copy;
    EXPECT_TRUE(exists(store_ / name) && SameBytes(ReadFile(store_ / name), data_)) << copy;
  }
}

TEST_F(SelfMoveTest, IsNotTakenForOurOwnChangesToAFileThatWasJustRead) {
  for (const char* change :
       {"pass", "os.setxattr(f, 'user.x', b'y')", "os.link(f, f + '2'); flush(); os.unlink(f + '2')",
        "os.rename(f, f + '2'); flush(); os.rename(f + '2', f)",
        "shutil.copy2(f, f + '2'); os.rename(f + '2', f)", "os.chmod(landed, 0o600)",
        "os.link(landed, landed + '.outside')"}) {
    WriteFile(mount_ / "f", data_);
    ASSERT_TRUE(Succeeded(Python(std::string("flush(); held = open(f, 'rb'); held.read(); ") + change +
                                 "; flush(); held.close(); os.unlink(f); flush()")))
        << change;
    EXPECT_FALSE(exists(store_ / "f")) << change;
  }
}

}  // namespace
}  // namespace tierfs::test
