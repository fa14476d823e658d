// Modes, rules, staging, heat, devices and --keep, through real mounts.

#include <fmt/core.h>

#include <csignal>
#include <nlohmann/json.hpp>

#include "base/bytes.h"
#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

using Json = nlohmann::json;
using testing::ElementsAre;
using testing::IsEmpty;

class CliPlacement : public CliTest {
 protected:
  ~CliPlacement() override {
    if (MountType(second_) == "fuse.tierfs")
      Tierfs({"unmount", second_, "--timeout", "100ms", "--discard-lost"});
  }

  [[nodiscard]] Words Configured(const std::string& text) const {
    WriteFile(disk_ / "tierfs.toml", text);
    return {"--config", disk_ / "tierfs.toml"};
  }
  static Json Ask(const std::string& command, const Path& path) {
    return Json::parse(Tierfs({command, path, "--json"}).out);
  }
  [[nodiscard]] Json Where(const Path& name) const { return Ask("where", mount_ / name).at(0); }
  [[nodiscard]] uint64_t Held(const Path& name, const std::string& tier = {}) const {
    const Json tiers = Where(name)["tiers"];
    return tier.empty() ? Held(name, "ram") + Held(name, "disk") : tiers.value(tier, uint64_t{0});
  }
  void Seed(const Path& name, const std::string& data) const {
    create_directories((store_ / name).parent_path());
    WriteFile(store_ / name, data);
    seeded_ = Clock::Now();
  }
  // A copy of a file that has just changed is not trusted.
  void Settle() const { std::this_thread::sleep_until(seeded_ + std::chrono::milliseconds(2100)); }

  const Path second_ = disk_.Folder("second");
  const std::string two_ = Noise(2 * kMiB, 2);
  mutable Instant seeded_;
};

TEST_F(CliPlacement, RewritingOnePlaceTakesNoMoreMemoryAfterwards) {
  MountTierfs({"--flush", "exit"}, {.ram = "64M", .disk = ""});
  {
    const Fd file = OpenPath(mount_ / "f", O_WRONLY | O_CREAT | O_DSYNC);
    for (int turn = 0; turn < 24; ++turn) WriteAt(file, 0, two_);
  }
  std::this_thread::sleep_for(std::chrono::milliseconds(1500));  // For the organizer to see the burst end.
  uint64_t taken = 0;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(ram_tier_))
    taken += Stat(entry.path()).st_blocks * 512;
  // A quarter of the tier is readied at the start.
  EXPECT_GE(taken, 2 * kMiB);
  EXPECT_LE(taken, 20 * kMiB);
  UnmountTierfs();
}

TEST_F(CliPlacement, SyncAndBypassLandBeforeTheWriteReturns) {
  for (const std::string mode : {"sync", "bypass"}) {
    MountTierfs({"--mode", mode, "--flush", "exit"});
    {
      const Fd file = OpenPath(mount_ / mode, O_CREAT | O_WRONLY);
      WriteAt(file, 0, "at once");
      EXPECT_EQ(ReadFile(store_ / mode), "at once");
    }
    EXPECT_EQ(Where(mode)["mode"], mode);
    EXPECT_EQ(Held(mode), mode == "sync" ? 7 : 0);
    UnmountTierfs();
  }
}

TEST_F(CliPlacement, ScratchLandsOnlyWhenFlushNamesIt) {
  MountTierfs({"--mode", "scratch"});
  const std::string big = Noise(40 * kMiB);
  WriteFile(mount_ / "named", data_);
  WriteFile(mount_ / "small", "12345");
  EXPECT_EQ(Status()["scratch_bytes"], data_.size() + 5);
  EXPECT_EQ(Status()["dirty_bytes"], 0);
  WriteFile(mount_ / "big", big);
  DropPageCache(mount_ / "big");
  EXPECT_TRUE(SameBytes(ReadFile(mount_ / "big"), big));
  EXPECT_TRUE(Succeeded(Tierfs({"flush", mount_, mount_ / "named"})));
  EXPECT_FALSE(Tierfs({"evict", mount_ / "small"}).timed_out);
  EXPECT_EQ(ReadFile(mount_ / "small"), "12345");
  UnmountTierfs();
  EXPECT_THAT(ListNames(store_), ElementsAre("named"));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "named"), data_));
  ExpectCleanEnd();
}

TEST_F(CliPlacement, EveryPolicyAndEvictionKeepsTheData) {
  const std::string big = Noise(30 * kMiB);
  for (const auto& [policy, eviction] : {std::pair("bandwidth", "heat"),
                                         {"locality", "lru"},
                                         {"hot", "lfu"},
                                         {"hot", "fifo"},
                                         {"locality", "random"}}) {
    MountTierfs({"--policy", policy, "--eviction", eviction, "--backing-latency", "1ms",
                 "--backing-bandwidth", "1GB/s"});
    WriteFile(mount_ / eviction, big);
    DropPageCache(mount_ / eviction);
    EXPECT_TRUE(SameBytes(ReadFile(mount_ / eviction), big));
    EXPECT_EQ(Where(eviction)["policy"], policy);
    UnmountTierfs();
    EXPECT_TRUE(SameBytes(ReadFile(store_ / eviction), big));
  }
}

TEST_F(CliPlacement, RulesPlaceFilesAndWhereSaysWhich) {
  MountTierfs(Configured(R"(
      flush = "exit"
      rule = [{match = "*.idx", pin = true}, {match = "loose.idx", pin = false},
              {match = "*.low", tier = "disk", policy = "hot"}, {match = "*.now", flush = "close"},
              {match = "*.tmp", mode = "scratch"}, {match = "brief.tmp", lifetime = "100ms"}])"));
  for (const char* name : {"a.idx", "loose.idx", "a.low", "a.now", "a.tmp", "brief.tmp", "plain"})
    WriteFile(mount_ / name, "12345");
  EXPECT_EQ(Tierfs({"where", "a.idx", "a.low", "a.tmp", "plain"}, {.working_dir = mount_}).out,
            "a.idx: 5 B; ram 5 B, 5 B to land; pinned to ram, rule \"*.idx\"\n"
            "a.low: 5 B; disk 5 B, 5 B to land; policy hot, rule \"*.low\"\n"
            "a.tmp: 5 B; ram 5 B; mode scratch, rule \"*.tmp\"\n"
            "plain: 5 B; ram 5 B, 5 B to land\n");
  EXPECT_EQ(Where("loose.idx")["pin"], nullptr);
  EXPECT_TRUE(Eventually([&] { return exists(store_ / "a.now") && !exists(mount_ / "brief.tmp"); }));
  EXPECT_FALSE(exists(store_ / "plain"));
  UnmountTierfs();
  EXPECT_THAT(ListNames(store_), ElementsAre("a.idx", "a.low", "a.now", "loose.idx", "plain"));
}

TEST_F(CliPlacement, BadRulesAndTiersLeaveNothingBehind) {
  const auto refusal = [&](const std::string& text) { return Tierfs(MountWords(Configured(text))); };
  EXPECT_TRUE(
      Refused(refusal("[[rule]]\nmatch = '[a'\npin = true"), kWrongUsage, {"line 2", "never closed"}));
  EXPECT_TRUE(Refused(refusal("[[rule]]\nmatch = 'a'\ntier = 'ssd'"), kWrongUsage, {"\"ssd\"", "ram, disk"}));
  EXPECT_TRUE(Refused(refusal("[[rule]]\nmatch = 'a'\nlifetime = '1h'"), kWrongUsage, {"only scratch"}));
  EXPECT_TRUE(Refused(Tierfs(MountWords({"--tier", "RAM:8M"})), kWrongUsage, {"two tiers are named ram"}));
  create_directory_symlink(disk_tier_, disk_ / "alias");
  const Words aliased = Configured(fmt::format(
      "[[tier]]\nname = 'b'\ndevice = [{{dir = '{}', size = '1M'}}, {{dir = '{}/alias', size = '1M'}}]",
      disk_tier_.native(), disk_.path().native()));
  const Words mount{"mount", backing_, mount_, "--state", state_};
  EXPECT_TRUE(Refused(Tierfs(mount + aliased), kWrongUsage, {disk_tier_, "twice"}));
  EXPECT_FALSE(exists(state_));

  const Path scratch = disk_.Folder("tmpdir");
  EXPECT_TRUE(Refused(Tierfs(mount + Configured("[[rule]]\nmatch = 'a'\npin = 'ssd'"),
                             {.environment = {"TMPDIR=" + scratch.native()}}),
                      kWrongUsage, {"no tier named \"ssd\""}));
  EXPECT_THAT(ListNames(scratch), IsEmpty());
  ExpectCleanEnd();
}

TEST_F(CliPlacement, PrefetchLoadsATreeAndEvictLandsAndFreesIt) {
  Seed("in/a", two_);
  Seed("in/deep/b", two_);
  Settle();
  MountTierfs({"--flush", "exit", "--prefetch", "off"});
  const Outcome loaded = Tierfs({"prefetch", mount_ / "in", "--tier", "disk"});
  EXPECT_TRUE(Succeeded(loaded));
  EXPECT_EQ(loaded.out, "prefetched 2 files, 4 MiB\n");
  EXPECT_EQ(Held("in/deep/b", "disk"), two_.size());
  EXPECT_TRUE(SameBytes(ReadFile(mount_ / "in/a"), two_));
  EXPECT_EQ(Status()["backing"]["read_bytes"], 2 * two_.size());
  EXPECT_EQ(Status()["hit_ratio"], 1.0);

  WriteFile(mount_ / "in/new", data_);
  EXPECT_TRUE(Succeeded(Tierfs({"evict", mount_ / "in"})));
  EXPECT_EQ(Held("in/a") + Held("in/deep/b") + Held("in/new"), 0);
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "in/new"), data_));
  UnmountTierfs();
}

TEST_F(CliPlacement, APinHoldsUnderAFloodUntilItIsTakenOff) {
  Seed("f", two_);
  Settle();
  MountTierfs();
  ASSERT_TRUE(Succeeded(Tierfs({"pin", mount_ / "f"})));
  WriteFile(mount_ / "flood", Noise(48 * kMiB));
  EXPECT_EQ(Held("f", "ram"), two_.size());
  EXPECT_EQ(Status()["tiers"][0]["pinned_bytes"], two_.size());
  EXPECT_TRUE(Ended(Tierfs({"evict", mount_ / "f"}), kFailed, {"pinned"}));
  ASSERT_TRUE(Succeeded(Tierfs({"pin", mount_ / "f", "--tier", "disk"})));
  EXPECT_EQ(Where("f")["pin"], "disk");
  EXPECT_EQ(Held("f", "disk"), two_.size());
  EXPECT_EQ(Tierfs({"unpin", mount_}).status, 0);
  EXPECT_EQ(Where("f")["pin"], nullptr);
  EXPECT_TRUE(Succeeded(Tierfs({"evict", mount_ / "f"})));
  EXPECT_EQ(Held("f"), 0);
  UnmountTierfs();
}

TEST_F(CliPlacement, StagingMoreThanFitsOrIntoNoTierFails) {
  Seed("big", Noise(30 * kMiB));
  MountTierfs();
  EXPECT_TRUE(Refused(Tierfs({"pin", mount_ / "big"}), kFailed, {"30 MiB", "ram"}));
  EXPECT_EQ(Where("big")["pin"], nullptr);
  EXPECT_TRUE(Ended(Tierfs({"prefetch", mount_ / "big"}), kFailed, {"tierfs: "}));
  for (const char* command : {"pin", "prefetch"}) {
    EXPECT_TRUE(Refused(Tierfs({command, mount_, "--tier", "ssd"}), kWrongUsage, {"\"ssd\"", "ram, disk"}));
    EXPECT_TRUE(Refused(Tierfs({command, mount_ / "typo"}), kFailed, {"typo", "No such file"}));
  }
  UnmountTierfs();
}

TEST_F(CliPlacement, PinnedDataNeverBlocksAWriter) {
  MountTierfs(Configured("[[rule]]\nmatch = '*'\npin = 'ram'"), {.disk = ""});
  const std::string big = Noise(24 * kMiB);
  WriteFile(mount_ / "big", big);
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "big"), big));
}

TEST_F(CliPlacement, EvictKeepsWhatCannotLand) {
  SlowDir& slow = UseSlowBacking();
  MountTierfs({"--flush", "exit"});
  WriteFile(mount_ / "f", data_);
  slow.RefuseWrites(EDQUOT);
  EXPECT_TRUE(Ended(Tierfs({"evict", mount_ / "f", "--timeout", "200ms"}), kNotLanded,
                    {"quota", "tierfs evict " + (mount_ / "f").native()}));
  EXPECT_EQ(Held("f"), data_.size());
  slow.Heal();
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_));
}

TEST_F(CliPlacement, ALongPrefetchShowsProgressAndStopsAtCtrlC) {
  Seed("f", Noise(100 * kMiB));
  UseSlowBacking({.megabytes_per_second = 8});
  MountTierfs({}, {.disk = "128M"});
  const std::unique_ptr<Process> prefetch = Start({"prefetch", mount_ / "f"});
  ASSERT_TRUE(Eventually([&] { return prefetch->err().find("prefetching: ") != std::string::npos; }));
  prefetch->Signal(SIGINT);
  EXPECT_TRUE(Ended(prefetch->Wait(), kFailed, {"stopped while prefetching"}));
  UnmountTierfs();
  ExpectCleanEnd();
}

TEST_F(CliPlacement, OneCommandReachesSeveralMounts) {
  Seed("f", two_);
  MountTierfs();
  ASSERT_TRUE(
      Succeeded(Tierfs({"mount", backing_, second_, "--state", disk_ / "state2", "--tier", "ram:8M"})));
  EXPECT_TRUE(Succeeded(Tierfs({"pin", mount_ / "f", second_ / "f"})));
  EXPECT_EQ(Where("f")["pin"], "ram");
  EXPECT_EQ(Ask("where", second_)[0]["pin"], "ram");
  UnmountTierfs();
}

TEST_F(CliPlacement, HeatmapFindsTheHotSegmentAndTheHotFile) {
  Seed("cold", "12345");
  Seed("warm", Noise(6 * kMiB));
  Settle();
  MountTierfs({"--prefetch", "off"});
  for (int round = 0; round < 5; ++round) {
    DropPageCache(mount_ / "warm");
    ReadAt(OpenPath(mount_ / "warm", O_RDONLY), 3 * kMiB, kMiB / 2);
  }
  const auto drawn = [&] { return Tierfs({"heatmap", mount_ / "warm"}).out; };
  EXPECT_TRUE(Eventually([&] { return drawn().find("heat ...9") != std::string::npos; })) << drawn();
  const Json first = Ask("heatmap", mount_ / "warm")["segments"].at(0);
  EXPECT_EQ(first["offset"], 3 * kMiB);
  EXPECT_GT(first["references"], 1);
  const Json files = Ask("heatmap", mount_)["files"];
  ASSERT_EQ(files.size(), 2);
  EXPECT_EQ(files[0]["path"], (mount_ / "warm").native());
  EXPECT_EQ(
      files[1],
      Json({{"path", mount_ / "cold"}, {"size", 5}, {"score", 0}, {"tiers", {{"ram", 0}, {"disk", 0}}}}));
  EXPECT_EQ(Status()["prefetch"]["fetched_bytes"], 0);
  UnmountTierfs();
}

TEST_F(CliPlacement, HeatmapListsAnyNumberOfSegments) {
  constexpr uint64_t kSegments = 4200;
  MountTierfs({"--mode", "scratch"}, {.ram = "64M"});
  {
    const Fd file = OpenPath(mount_ / "f", O_CREAT | O_WRONLY);
    for (uint64_t segment = 0; segment < kSegments; ++segment) WriteAt(file, segment * kMiB, "x");
  }
  const Json segments = Ask("heatmap", mount_ / "f")["segments"];
  ASSERT_EQ(segments.size(), kSegments);
  EXPECT_EQ(segments.back()["offset"], (kSegments - 1) * kMiB);
  UnmountTierfs();
}

TEST_F(CliPlacement, ATierSpreadsOverItsDevices) {
  const Path other = disk_.Folder("other");
  for (const std::string spread : {"weighted", "round-robin", "random"}) {
    MountTierfs(
        Configured(fmt::format("[[tier]]\nname = 'bb'\nspread = '{}'\nlatency = '50us'\n"
                               "device = [{{dir = '{}', size = '32M'}}, {{dir = '{}', size = '16M'}}]",
                               spread, disk_tier_.native(), other.native())),
        {.ram = "", .disk = ""});
    WriteFile(mount_ / spread, Noise(24 * kMiB));
    const Json tier = Status()["tiers"][0];
    EXPECT_EQ(tier["capacity_bytes"], 48 * kMiB);
    EXPECT_EQ(tier["devices"][1]["dir"], other.native());
    for (const Json& device : tier["devices"]) EXPECT_GT(device["used_bytes"], 0) << spread;
    UnmountTierfs();
    EXPECT_TRUE(SameBytes(ReadFile(store_ / spread), Noise(24 * kMiB)));
    EXPECT_THAT(ListNames(other), IsEmpty());
  }
}

TEST_F(CliPlacement, JobsShareATierAndADeadOneKeepsItsDirtyData) {
  permissions(disk_tier_, std::filesystem::perms(01777));
  const auto mount = [&](const Path& point, const Path& state, uint64_t bytes) {
    return Tierfs(Words{"mount", backing_, point, "--state", state, "--flush", "exit"} +
                  Configured(fmt::format("[[tier]]\nname = 'bb'\nshared = true\nsize = {}\ndir = '{}'", bytes,
                                         disk_tier_.native())));
  };
  const uint64_t most = space(disk_tier_).available / 3 * 2;
  const Path other_state = disk_ / "state2";
  backing_ = disk_.Folder("store/one");
  ASSERT_TRUE(Succeeded(mount(mount_, state_, most)));
  WriteFile(mount_ / "f", data_);

  backing_ = disk_.Folder("store/two");
  EXPECT_TRUE(Refused(mount(second_, other_state, most), kFailed, {"no room to reserve", "1 running job"}));
  EXPECT_FALSE(exists(other_state / "records"));
  ASSERT_TRUE(Succeeded(mount(second_, other_state, 16 * kMiB)));
  WriteFile(second_ / "f", two_);
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", second_})));

  KillDaemonOf(mount_);
  ASSERT_TRUE(Eventually([&] { return mount(second_, other_state, most).status == 0; }));
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", second_})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "one/f"), data_));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "two/f"), two_));
  EXPECT_THAT(ListNames(disk_tier_), ElementsAre("tierfs-shared.lock"));
}

TEST_F(CliPlacement, TheNextMountUsesWhatWasKeptAndSeesOutsideChanges) {
  for (const char* name : {"same", "changed", "removed"}) Seed(name, two_);
  Settle();
  EXPECT_TRUE(Refused(Tierfs(RunWords("cat same changed removed > /dev/null", {"--keep", "--quiet"})), 0,
                      {"kept 6 MiB", "tierfs recover --state " + state_.native()}));
  Seed("changed", Noise(two_.size(), 9));
  remove(store_ / "removed");

  ASSERT_TRUE(Succeeded(Tierfs({"mount", backing_, second_}, {.environment = {"SLURM_JOB_ID=next"}})));
  EXPECT_EQ(Ask("status", second_)["state"], state_.native());
  EXPECT_GT(Ask("heatmap", second_ / "same")["segments"].at(0)["references"], 0);
  EXPECT_TRUE(SameBytes(ReadFile(second_ / "same"), two_));
  EXPECT_EQ(Ask("status", second_)["miss_bytes"], 0);
  EXPECT_TRUE(SameBytes(ReadFile(second_ / "changed"), Noise(two_.size(), 9)));
  EXPECT_THAT(ListNames(second_), ElementsAre("changed", "same"));
  EXPECT_EQ(Tierfs({"unmount", second_}).err, "");
  ExpectCleanEnd();
}

TEST_F(CliPlacement, WhatWasKeptStaysUntilRecoverFreesIt) {
  MountTierfs(Words{"--keep"} + Configured("[[rule]]\nmatch = '*.tmp'\nmode = 'scratch'"));
  WriteFile(mount_ / "f", two_);
  WriteFile(mount_ / "a.tmp", data_);
  EXPECT_TRUE(Refused(Tierfs({"unmount", mount_}), 0, {"kept 2 MiB"}));
  EXPECT_TRUE(Succeeded(daemon().Wait()));
  EXPECT_THAT(ListNames(store_), ElementsAre("f"));

  const Outcome other = Tierfs(
      {"run", backing_, mount_, "--state", disk_ / "state2", "--tier", "ram:8M", "--quiet", "--", "true"});
  EXPECT_TRUE(Succeeded(other));
  EXPECT_EQ(other.err, "");
  EXPECT_TRUE(Succeeded(Tierfs({"fsck", "--state", state_})));
  EXPECT_THAT(Tierfs({"recover"}).err, testing::ContainsRegex("--keep left:.*" + state_.native()));
  remove_all(store_);
  EXPECT_TRUE(Refused(Tierfs(RecoverWords()), kFailed, {"is gone", "make it again"}));
  create_directory(store_);
  EXPECT_TRUE(Refused(Tierfs(RecoverWords()), 0, {"freed"}));
  ExpectCleanEnd();
}

TEST_F(CliPlacement, AnAdoptedDefaultFolderDoesNotStopItsFirstMountpoint) {
  const Words tier{"--tier", "ram:8M"};
  ASSERT_TRUE(Succeeded(Tierfs(Words{"mount", backing_, mount_, "--keep"} + tier)));
  const Json first = Status();
  ASSERT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  ASSERT_TRUE(Succeeded(Tierfs(Words{"mount", backing_, second_} + tier)));
  EXPECT_EQ(Ask("status", second_)["state"], first["state"]);
  EXPECT_TRUE(Succeeded(Tierfs(Words{"run", backing_, mount_} + tier + Words{"--", "true"})));
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", second_})));
  EXPECT_FALSE(exists(first["state"].get<Path>()) || exists(first["tiers"][0]["dir"].get<Path>()));
}

TEST_F(CliPlacement, OtherTiersAndTheirRulesTakeOverFromKeptAndDeadOnes) {
  const Words other = Words{"--tier", "ssd:8M:" + disk_.Folder("ssd").native()} +
                      Configured("[[rule]]\nmatch = '*'\ntier = 'ssd'") + Words{"--", "cat", mount_ / "f"};
  ASSERT_TRUE(Succeeded(Tierfs(RunWords("printf kept > f", {"--keep"}))));
  const Outcome after_kept = Tierfs(Words{"run", backing_, mount_} + other);
  EXPECT_EQ(after_kept.out, "kept") << after_kept;
  ExpectCleanEnd();

  MountTierfs({"--flush", "exit", "--keep"});
  WriteFile(mount_ / "f", "dead");
  KillDaemon();
  const Outcome after_dead = Tierfs(Words{"run", backing_, mount_, "--mode", "scratch"} + other);
  EXPECT_EQ(after_dead.out, "dead") << after_dead;
  EXPECT_EQ(ReadFile(store_ / "f"), "dead");
  ExpectCleanEnd();
}

}  // namespace
}  // namespace tierfs::test
