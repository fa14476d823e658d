#include "test/mounted/cli_test.h"

#include <sys/vfs.h>

#include <algorithm>
#include <csignal>
#include <nlohmann/json.hpp>

#include "base/text.h"

namespace tierfs::test {

// A daemon in the background is no child of ours. This ends it, and removes any default folders.
CliTest::~CliTest() {
  if (Mounted()) Tierfs({"unmount", mount_, "--timeout", "100ms", "--discard-lost"});
}

Words CliTest::MountWords(const Words& options) const {
  return Words{"mount", backing_, mount_} + FolderOptions() + options;
}

Words CliTest::RunWords(const std::string& script, const Words& options) const {
  return Words{"run", backing_, mount_} + FolderOptions() + options +
         Words{"--", "bash", "-c", "cd \"$TIERFS_MOUNT\" || exit 99; " + script};
}

Words CliTest::RecoverWords(const Words& options) const {
  return Words{"recover", "--state", state_} + options;
}

std::unique_ptr<Process> CliTest::Start(const Words& words, const ProcessOptions& options) {
  return std::make_unique<Process>(Words{BuiltProgram("tierfs")} + words, options);
}

nlohmann::json CliTest::Status() const {
  return nlohmann::json::parse(Tierfs({"status", mount_, "--json"}).out);
}

pid_t CliTest::DaemonOf(const Path& mountpoint) {
  return nlohmann::json::parse(Tierfs({"status", mountpoint, "--json"}).out).at("pid");
}

void CliTest::KillDaemonOf(const Path& mountpoint) {
  ASSERT_EQ(kill(DaemonOf(mountpoint), SIGKILL), 0);
  struct statfs ignored{};
  ASSERT_TRUE(Eventually([&] { return statfs(mountpoint.c_str(), &ignored) != 0; }));
}

void CliTest::ExpectCleanEnd() const {
  EXPECT_FALSE(Mounted());
  EXPECT_THAT(ListNames(ram_tier_), testing::IsEmpty());
  EXPECT_THAT(ListNames(disk_tier_), testing::IsEmpty());
  EXPECT_FALSE(exists(state_ / "records"));
}

bool CliTest::Reached(const std::string& mark) const {
  return Eventually([&] { return exists(disk_ / mark); });
}

std::string CliTest::Mark(const std::string& mark) const {
  return "touch " + ShellQuote((disk_ / mark).native()) + "; ";
}

std::string CliTest::AwaitMark(const std::string& mark) const {
  return "until [ -e " + ShellQuote((disk_ / mark).native()) +
         " ] || ((SECONDS > 60)); do sleep 0.02; done; ";
}

}  // namespace tierfs::test
