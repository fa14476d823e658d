// Tiers that compress and deduplicate.

#include <future>
#include <tuple>

#include "test/fs/core_fixture.h"
#include "test/fs/reference/model_run.h"

namespace tierfs::test {
namespace {

using tiers::Codec;

// One tier of 8 segments, in memory or on disk.
class PackingTest : public CoreTest, public testing::WithParamInterface<std::tuple<size_t, Codec>> {
 protected:
  PackingTest() {
    options().tiers = {options().tiers[std::get<0>(GetParam())]};
    options().tiers[0].devices[0].capacity_bytes = Segments(8);
    PackTiers({std::get<1>(GetParam()), /*dedup=*/true});
  }

  fs::TierStatus Tier() { return volume().Status().tiers[0]; }
  [[nodiscard]] bool SharesSoon(uint64_t bytes) {
    return Eventually([&] { return Tier().dedup_saved_bytes == bytes; });
  }
  void PutPacked(const std::string& path, const std::string& data, Driver::Then then = Driver::Then::kClose) {
    Must(files().Put(path, data, then));
    PackAll();
  }
  static bool compresses() { return std::get<1>(GetParam()) != Codec::kNone; }

  const std::string noise_ = Noise(Segments(2));
};

TEST_P(PackingTest, TwinsTakeTheirSpaceOnceAndLandAsPlainFiles) {
  Must(Start());
  for (int copy = 0; copy < 12; ++copy) PutPacked(std::to_string(copy), noise_);
  EXPECT_TRUE(SharesSoon(11 * noise_.size()));
  EXPECT_EQ(Tier().compression_saved_bytes, 0);
  EXPECT_EQ(volume().Status().backing_written_bytes, 0);
  Must(Finish());
  for (int copy = 0; copy < 12; ++copy) EXPECT_EQ(ByteDifference(noise_, Landed(std::to_string(copy))), "");
}

// Writers pack too once the tier is half full, beside the organizer and each other.
TEST_P(PackingTest, ConcurrentPackersMergeEveryTwin) {
  Must(Start());
  const Names names{"a", "b", "c", "d"};
  for (uint64_t round = 0; round < 100; ++round) {
    const std::string data = Noise(Segments(2), round);
    std::vector<std::future<void>> writers;
    for (const std::string& name : names) {
      writers.push_back(std::async(std::launch::async, [&] {
        Must(CoreDriver(volume().file_system(), CoreDriver::Sharing::kWithOthers).Put(name, data));
      }));
    }
    for (std::future<void>& writer : writers) writer.get();
    PackAll();
    ASSERT_EQ(Tier().dedup_saved_bytes, 3 * data.size()) << "round " << round;
    for (const std::string& name : names) Must(files().Unlink(name));
    Must(Drain());
  }
}

TEST_P(PackingTest, NoChangeToOneTwinReachesAnother) {
  Must(Start());
  for (const char* name : {"kept", "written", "cut", "removed"}) PutPacked(name, noise_);
  ASSERT_TRUE(SharesSoon(3 * noise_.size()));
  Must(files().Patch("written", 5, "changed"));
  Must(files().Truncate("cut", 100));
  Must(files().Truncate("cut", 200));
  Must(files().Unlink("removed"));
  Must(files().Put("other", Noise(Segments(2), 1)));
  const std::map<std::string, std::string> wanted{{"kept", noise_},
                                                  {"written", std::string(noise_).replace(5, 7, "changed")},
                                                  {"cut", noise_.substr(0, 100) + std::string(100, '\0')}};
  for (const auto& [name, data] : wanted) EXPECT_EQ(ByteDifference(data, Served(name)), "") << name;
  Must(Finish());
  for (const auto& [name, data] : wanted) EXPECT_EQ(ByteDifference(data, Landed(name)), "") << name;
}

TEST_P(PackingTest, AnEqualDigestDoesNotMergeOtherBytes) {
  Must(Start());
  PutPacked("first", noise_);
  PutPacked("second", noise_);
  ASSERT_TRUE(SharesSoon(noise_.size()));
  // The first segment keeps its digest, and no longer has the bytes that gave it.
  ASSERT_GT(Damage(options().tiers[0].devices[0].dir, noise_.substr(100, 64)), 0);
  PutPacked("third", noise_);
  EXPECT_TRUE(SharesSoon(noise_.size() + kSegment));
  EXPECT_EQ(ByteDifference(noise_, Served("third")), "");
}

TEST_P(PackingTest, TheSavingsAndTheSpaceGoWithTheFiles) {
  Must(Start());
  const std::string prose = Prose(Segments(2));
  for (const char* name : {"a", "b"}) PutPacked(name, prose);
  ASSERT_TRUE(SharesSoon(prose.size()));
  EXPECT_EQ(Tier().compression_saved_bytes > 0, compresses());
  for (const char* name : {"a", "b"}) Must(files().Unlink(name));
  Must(Drain());
  EXPECT_EQ(Tier().dedup_saved_bytes + Tier().compression_saved_bytes, 0);
  // This needs every bucket, since it cannot be packed.
  Must(files().Put("whole", Noise(Segments(7))));
  EXPECT_EQ(Where("whole").tier_bytes[0], Segments(7));
  EXPECT_EQ(volume().Status().backing_written_bytes, 0);
}

TEST_P(PackingTest, ADaemonThatDoesNotPackRecoversPackedData) {
  Must(Start());
  const std::string prose = Prose(Segments(2.5));
  for (const char* name : {"a", "b", "c"}) PutPacked(name, prose);
  ASSERT_TRUE(SharesSoon(2 * prose.size()));
  Must(files().Put("committed", ""));
  Must(Kill());
  EXPECT_EQ(Describe(Must(fs::Volume::Check(options().state, options().boot_id)).problems), "");
  PackTiers({});
  Must(Start());
  EXPECT_EQ(Tier().dedup_saved_bytes, 2 * prose.size());
  Must(files().Unlink("a"));
  Must(files().Put("new", Noise(Segments(3))));
  Must(Finish());
  for (const char* name : {"b", "c"}) EXPECT_EQ(ByteDifference(prose, Landed(name)), "");
}

TEST_P(PackingTest, DamagedPackedDataIsLostForEveryTwinAndNeverLands) {
  Must(Start());
  const std::string prose = Prose(Segments(1));
  for (const char* name : {"a", "b"}) PutPacked(name, prose);
  ASSERT_TRUE(SharesSoon(prose.size()));
  Must(files().Put("committed", ""));
  Must(Kill());
  const Path pool = PoolIn(options().tiers[0].devices[0].dir);
  std::string bytes = ReadFile(pool);
  for (size_t at = 50; at < bytes.size(); at += 500) bytes[at] ^= 1;
  WriteFile(pool, bytes);
  Must(Start());
  EXPECT_FALSE(TryFlush());
  EXPECT_EQ(Problems(Kind::kLost), (Names{"a", "b"}));
  EXPECT_EQ(LandedNames(), Names{"committed"});
}

TEST_P(PackingTest, TheModelHolds) {
  uint64_t compressed = 0;
  uint64_t shared = 0;
  for (const uint64_t seed : Seeds(3)) {
    Rig rig;
    VaryOptions(seed, rig);
    rig.settings().mode = placement::Mode::kAsync;
    rig.options().tiers.back().devices[0].capacity_bytes = kMiB;
    rig.PackTiers({std::get<1>(GetParam()), /*dedup=*/true});
    Entrance core;
    ModelRun run(seed + (100 * std::get<0>(GetParam())), {.segment_bytes = kSegment}, rig, core);
    Result<> result = run.Start();
    for (int round = 0; round < 30 && result.ok(); ++round) {
      rig.PackAll();
      for (const fs::TierStatus& tier : rig.volume().Status().tiers) {
        compressed += tier.compression_saved_bytes;
        shared += tier.dedup_saved_bytes;
      }
      result = run.Play(10);
    }
    if (result.ok()) result = run.Finish();
    ASSERT_TRUE(result.ok()) << run.log() << "seed " << seed << ": " << result.error().Message();
  }
  EXPECT_GT(shared, 0);
  EXPECT_EQ(compressed > 0, compresses());
}

INSTANTIATE_TEST_SUITE_P(, PackingTest,
                         testing::Combine(testing::Values(Rig::kRam, Rig::kDisk),
                                          testing::Values(Codec::kNone, Codec::kLz4, Codec::kZstd)));

TEST_F(CoreTest, AWriterPacksWhatWouldNotFit) {
  options().tiers = {options().tiers[kRam]};
  options().tiers[0].devices[0].capacity_bytes = Segments(16);
  options().tiers[0].packing = {Codec::kZstd};
  Must(Start());
  const std::string prose = Prose(Segments(40));
  Must(files().Put("f", prose));
  EXPECT_EQ(volume().Status().backing_written_bytes, 0);
  EXPECT_EQ(ByteDifference(prose, Served("f")), "");
}

}  // namespace
}  // namespace tierfs::test
