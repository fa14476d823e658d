// What `cmake --install` leaves: the programs, the man pages and the completions.

#include <gmock/gmock.h>

#include "base/text.h"
#include "cli/commands/reference.h"
#include "test/support/endings.h"
#include "test/support/files.h"

namespace tierfs::test {
namespace {

class Installed : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_TRUE(Succeeded(
        RunProgram({"cmake", "--install", BuiltProgram("tierfs").parent_path(), "--prefix", prefix_})));
    root_.Folder("work/folder");
    WriteFile(root_ / "work/file", "");
  }

  // What bash offers for the last of `words`, which are split as it splits them.
  [[nodiscard]] std::string BashOffers(const Words& words) const {
    const std::string script = R"sh(
        source "$0"; COMP_WORDS=(tierfs "$@") COMP_CWORD=$#
        _tierfs tierfs "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; printf '%s\n' "${COMPREPLY[@]}" | sort | xargs)sh";
    const Outcome outcome =
        RunProgram(Words{"bash", "-c", script, prefix_ / "share/bash-completion/completions/tierfs"} + words,
                   {.working_dir = root_ / "work"});
    return outcome.err + std::string(Trim(outcome.out));
  }

  // What becomes of `line` when a user of zsh ends it with the tab key.
  [[nodiscard]] std::string ZshCompletes(const std::string& line) const {
    const std::string script = R"sh(
        zmodload zsh/zpty; zpty shell zsh -f
        zpty -w shell 'fpath=($FUNCTIONS $fpath); autoload compinit; compinit -u -D; bindkey -e'
        zpty -w shell 'tierfs() { print -r "<$*>" "en""d" }; print "rea""dy"'; zpty -r shell seen '*ready*'
        zpty -w shell "tierfs $0"$'\t'; zpty -r shell seen '*> end*'; print -rn -- ${${seen##*<}%%> end*})sh";
    const Path functions = prefix_ / "share/zsh/site-functions";
    return RunProgram({"zsh", "-fc", script, line},
                      {.working_dir = root_ / "work", .environment = {"FUNCTIONS=" + functions.native()}})
        .out;
  }

  const TempDir root_;
  const Path prefix_ = root_ / "a prefix";
};

TEST_F(Installed, ItRunsAJobAfterThePrefixHasMoved) {
  std::filesystem::rename(prefix_, root_ / "moved");
  EXPECT_TRUE(Succeeded(
      RunShell("../moved/bin/tierfs run . . -- sh -c 'grep -o moved/.*preload.so /proc/self/maps >f'",
               root_ / "work")));
  EXPECT_THAT(ReadFile(root_ / "work/f"), testing::HasSubstr("/libtierfs_preload.so\n"));
  EXPECT_TRUE(Refused(RunProgram({root_ / "moved/sbin/mount.fuse.tierfs"}), 1, {"usage: mount -t"}));
  EXPECT_TRUE(Refused(RunProgram({root_ / "moved/sbin/umount.fuse.tierfs"}), 1, {"usage: umount"}));
}

TEST_F(Installed, TheManPagesAreValidAndHaveEveryCommandAndOption) {
  const Outcome pages = RunProgram(
      {"man", "--warnings", "tierfs", "mount.fuse.tierfs"},
      {.environment = {"MANPATH=" + (prefix_ / "share/man").native(), "MANWIDTH=300", "LC_ALL=C"}});
  EXPECT_TRUE(Succeeded(pages));
  EXPECT_EQ(pages.err, "");
  for (const cli::Command& command : cli::AllCommands())
    EXPECT_THAT(pages.out, testing::HasSubstr(std::string(command.summary)));
  for (const cli::Option& option : cli::AllOptions()) {
    EXPECT_THAT(pages.out, testing::HasSubstr(option.Flag()));
    EXPECT_THAT(pages.out, testing::HasSubstr(std::string(option.help)));
  }
}

TEST_F(Installed, BashCompletesCommandsFlagsValuesAndPaths) {
  EXPECT_EQ(BashOffers({"un"}), "unmount unpin");
  EXPECT_EQ(BashOffers({"mount", "--flush"}), "--flush --flush-interval");
  EXPECT_EQ(BashOffers({"where", "--flush"}), "");
  EXPECT_EQ(BashOffers({"run", "--mode", ""}), "async bypass scratch sync");
  EXPECT_EQ(BashOffers({"run", "--prefetch", "="}), "off on");
  EXPECT_EQ(BashOffers({"run", "--eviction", "=", "o"}), "");
  EXPECT_EQ(BashOffers({"simulate", "--eviction", "=", "o"}), "optimal");
  EXPECT_EQ(BashOffers({"mount", "f"}), "folder");
  EXPECT_EQ(BashOffers({"mount", "--config", "f"}), "file folder");
  EXPECT_EQ(BashOffers({"run", "a", "b", "--", "sha256s"}).substr(0, 9), "sha256sum");
}

TEST_F(Installed, ZshCompletesCommandsFlagsValuesAndPaths) {
  EXPECT_EQ(ZshCompletes("doc"), "doctor");
  EXPECT_EQ(ZshCompletes("mount --allow"), "mount --allow-other");
  EXPECT_EQ(ZshCompletes("run a b --policy=loc"), "run a b --policy=locality");
  EXPECT_EQ(ZshCompletes("unmount f"), "unmount folder");
  EXPECT_EQ(ZshCompletes("run a b -- sha256s"), "run a b -- sha256sum");
}

}  // namespace
}  // namespace tierfs::test
