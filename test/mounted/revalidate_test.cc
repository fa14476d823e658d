// What the kernel keeps under --revalidate, and when it must let go.

#include <fmt/core.h>

#include <csignal>
#include <nlohmann/json.hpp>

#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

using Revalidate = CliTest;

TEST_F(Revalidate, UnderNeverTheKernelAnswersWithoutTheDaemon) {
  // A reader that is held up for a tenth of a second takes a lease, so this may take some tries.
  constexpr int kTries = 8;
  for (int lib = 0; lib < kTries; ++lib) {
    std::filesystem::create_directory(store_ / std::to_string(lib));
    WriteFile(store_ / std::to_string(lib) / "module", "code");
  }
  MountTierfs({"--revalidate", "never"});
  const auto requests_after_reading = [&](int lib) {
    EXPECT_EQ(ReadFile(mount_ / std::to_string(lib) / "module"), "code");
    std::this_thread::sleep_for(std::chrono::milliseconds(1100));
    return Status().at("backing").at("requests");
  };
  int lib = 0;
  for (; lib < kTries; ++lib) {
    const nlohmann::json after_the_first = requests_after_reading(lib);
    if (requests_after_reading(lib) == after_the_first) break;
  }
  EXPECT_LT(lib, kTries);
  UnmountTierfs();
}

TEST_F(Revalidate, UnderNeverTheGuardOfTheSecondPathAsksOnlyOnce) {
  std::filesystem::create_directory(store_ / "lib");
  WriteFile(store_ / "lib/module", "code");
  WriteFile(store_ / "lib/read-in-part", Noise(4 * kMiB));
  MountTierfs({"--revalidate", "never"});
  const auto requests_after_using = [&] {
    {
      const Fd held = OpenPath(mount_ / "lib/module", O_RDONLY);
      EXPECT_EQ(ReadFile(mount_ / "lib/module"), "code");
      const Fd partly = OpenPath(mount_ / "lib/read-in-part", O_RDONLY);
      EXPECT_EQ(ReadAt(partly, 0, 1).size(), 1);
      std::this_thread::sleep_for(std::chrono::milliseconds(600));
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(1100));
    return Status().at("backing").at("requests");
  };
  const nlohmann::json after_the_first = requests_after_using();
  EXPECT_EQ(requests_after_using(), after_the_first);
  UnmountTierfs();
}

TEST_F(Revalidate, TheJobsOwnChangesAndItsConflictsShowUnderNever) {
  WriteFile(store_ / "f", "first");
  MountTierfs({"--revalidate", "never", "--flush", "exit"});
  for (int pass = 0; pass < 3; ++pass) EXPECT_EQ(ListNames(mount_), Words{"f"});
  for (const char* name : {"g", "f.tierfs-conflict"}) EXPECT_FALSE(exists(mount_ / name));
  WriteFile(mount_ / "g", "ours");
  EXPECT_EQ(ListNames(mount_), (Words{"f", "g"}));
  WriteFile(mount_ / "f", "ours");
  WriteFile(store_ / "f", "theirs, and longer");
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_})));
  EXPECT_TRUE(Eventually([&] { return exists(mount_ / "f.tierfs-conflict"); }));
  EXPECT_EQ(ReadFile(mount_ / "f"), "theirs, and longer");
  EXPECT_EQ(ReadFile(mount_ / "f.tierfs-conflict"), "ours");
  EXPECT_EQ(ListNames(mount_), (Words{"f", "f.tierfs-conflict", "g"}));
}

TEST_F(Revalidate, ARemovalSparesAChangeThatTheJobHasNotSeen) {
  WriteFile(store_ / "f", "first");
  MountTierfs({"--revalidate", "never"});
  EXPECT_EQ(ReadFile(mount_ / "f"), "first");
  WriteFile(store_ / "f", "theirs, and longer");
  std::filesystem::remove(mount_ / "f");
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_EQ(ReadFile(store_ / "f"), "theirs, and longer");
}

TEST_F(Revalidate, AListingThatTheKernelDropsHalfwayMissesNoName) {
  constexpr int kFiles = 3000;
  for (int number = 0; number < kFiles; ++number) WriteFile(store_ / fmt::format("file-{}", number), "");
  MountTierfs({"--revalidate", "never"});
  for (int pass = 0; pass < 3; ++pass) EXPECT_EQ(ListNames(mount_).size(), kFiles);
  int removed = 0;
  for (const auto& entry : std::filesystem::directory_iterator(mount_)) {
    std::filesystem::remove(entry.path());
    if (++removed % 500 == 0) {
      EXPECT_EQ(ListNames(mount_).size(), kFiles - removed);
    }
  }
  EXPECT_EQ(removed, kFiles);
  UnmountTierfs();
}

TEST_F(Revalidate, WhatTheJobMadeIsStillGuardedAgainstAMoveOntoItself) {
  MountTierfs({"--revalidate", "never"});
  WriteFile(mount_ / "out", data_);
  EXPECT_TRUE(Succeeded(Tierfs({"evict", mount_ / "out"})));
  EXPECT_TRUE(exists(mount_ / "out"));
  EXPECT_TRUE(Ended(RunProgram({"mv", mount_ / "out", store_ / "out"}), 1, {"busy"}));
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "out"), data_));
}

TEST_F(Revalidate, AWordThatIsNoTimeIsRefused) {
  EXPECT_TRUE(Refused(Tierfs(MountWords({"--revalidate", "always"})), kWrongUsage, {"always", "or never"}));
}

}  // namespace
}  // namespace tierfs::test
