#include <fmt/core.h>

#include <thread>

#include "fs/core.h"
#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

class PrefetchTest : public CoreTest {
 protected:
  PrefetchTest() {
    options().tiers[kRam].devices[0].capacity_bytes = Segments(32);
    options().tiers[kDisk].devices[0].capacity_bytes = Segments(32);
    settings().prefetch = true;
  }

  std::string Seed(const std::string& path, size_t bytes) {
    const std::string data = Noise(bytes, seeds_++);
    Must(backing().Put(path, data));
    return data;
  }

  fs::FileHeat HeatOf(const std::string& path) {
    fs::FileHeat heat;
    Must(volume().Heatmap(path, [&](const fs::FileHeat& found) { heat = found; }));
    return heat;
  }

  [[nodiscard]] bool ArrivesSoon(const std::string& path, size_t segment = 0) {
    return Eventually([&] {
      return std::ranges::any_of(HeatOf(path).segments, [&](const fs::FileHeat::Segment& held) {
        return held.offset == segment * kSegment && !held.tier.empty();
      });
    });
  }

  // One epoch. From the read numbered `foreseen` on, the job computes until its next segment is there.
  void ReadSegments(const std::string& path, const std::string& data, const std::vector<size_t>& order,
                    size_t foreseen = SIZE_MAX) {
    const Handle file = Must(files().Open(path, O_RDONLY, 0));
    for (size_t at = 0; at < order.size(); ++at) {
      ASSERT_TRUE(at < foreseen || ArrivesSoon(path, order[at])) << "read " << at;
      ASSERT_EQ(Must(files().Read(file, order[at] * kSegment, kSegment)),
                data.substr(order[at] * kSegment, kSegment));
    }
    Must(files().Close(file));
  }

  void ReadFiles(const Names& paths, size_t foreseen) {
    for (size_t at = 0; at < paths.size(); ++at) {
      ASSERT_TRUE(at < foreseen || ArrivesSoon(paths[at])) << paths[at];
      ASSERT_EQ(Served(paths[at]), Landed(paths[at]));
    }
  }

  void Evict() { Must(volume().Stage({.action = fs::StageRequest::Action::kEvict, .paths = {""}})); }

  static std::vector<size_t> Steps(int first, int step, int count) {
    std::vector<size_t> order;
    order.reserve(count);
    for (int at = 0; at < count; ++at) order.push_back(first + (at * step));
    return order;
  }

 private:
  uint64_t seeds_ = 0;
};

TEST_F(PrefetchTest, AStreamLargerThanTheTiersIsFetchedAheadAndOnce) {
  const std::string data = Seed("f", Segments(200));
  Must(Start());
  ReadSegments("f", data, Steps(0, 1, 200), 1);
  const fs::VolumeStatus status = volume().Status();
  EXPECT_EQ(status.backing_read_bytes, data.size());
  EXPECT_EQ(status.miss_bytes, kSegment);
  EXPECT_EQ(status.prefetch.used_bytes, Segments(199));
  EXPECT_EQ(status.prefetch.wasted_bytes, 0U);
  EXPECT_EQ(status.prefetch.dropped_events, 0U);
}

TEST_F(PrefetchTest, ALongStreamFromALocalDiskPassesTheTiersBy) {
  settings().prefetch = false;
  const std::string data = Seed("f", 48 * kMiB);
  // The kernel has some of it at hand, and has to wait for the rest.
  const Fd landed = OpenPath(options().backing / "f", O_RDONLY);
  fsync(landed.get());
  posix_fadvise(landed.get(), (40 * kMiB) + kPageBytes, 0, POSIX_FADV_DONTNEED);
  Must(Start());
  if (!volume().core().engine.tree.local()) GTEST_SKIP() << "the test folder is not on a block device";
  EXPECT_TRUE(SameBytes(Served("f"), data));
  EXPECT_EQ(volume().Status().backing_read_bytes, data.size());
  EXPECT_TRUE(std::ranges::none_of(HeatOf("f").segments, [](const fs::FileHeat::Segment& segment) {
    return segment.offset >= 40 * kMiB && !segment.tier.empty();
  }));
}

TEST_F(PrefetchTest, ABackwardStrideFetchesOnlyWhatIsRead) {
  const std::string data = Seed("f", Segments(300));
  Must(Start());
  ReadSegments("f", data, Steps(298, -3, 100), 3);
  EXPECT_EQ(volume().Status().backing_read_bytes, Segments(100));
}

TEST_F(PrefetchTest, AKeptStateKnowsTheOrderAndTheHeat) {
  const std::string data = Seed("f", Segments(101));
  std::vector<size_t> order;
  for (size_t segment = 37; order.size() < 100; segment = segment * 3 % 101) order.push_back(segment);
  options().keep = true;
  Must(Start());
  ReadSegments("f", data, order);
  Must(Finish());
  Must(Start());
  Evict();
  const fs::FileHeat heat = HeatOf("f");
  ASSERT_EQ(heat.segments.size(), 100U);
  EXPECT_EQ(heat.segments[9].offset, Segments(10));
  EXPECT_EQ(heat.segments[9].predecessor, Segments(37));
  EXPECT_EQ(heat.segments[9].references, 1U);
  EXPECT_EQ(heat.segments[9].tier, "");
  ReadSegments("f", data, order, 1);
}

TEST_F(PrefetchTest, NumberedFilesAreFetchedAhead) {
  // A guess is dropped if it finds no room at that moment.
  options().tiers[kRam].devices[0].capacity_bytes = Segments(256);
  Names paths;
  for (int number = 5; number < 40; ++number)
    Seed(paths.emplace_back(fmt::format("frame_{}", number)), Segments(2.5));
  LetTimesSettle();
  Must(Start());
  ReadFiles(paths, 2);
}

TEST_F(PrefetchTest, ATreeIsFetchedAheadInListingOrder) {
  for (const std::string dir : {"ant", "bee", "cat"}) {
    Must(backing().MakeDir(dir));
    for (const char* name : {"/w", "/x", "/y", "/z"}) Seed(dir + name, 1000);
  }
  LetTimesSettle();
  Must(Start());
  for (const std::string& dir : ServedNames()) {
    ASSERT_TRUE(dir == "ant" || ArrivesSoon(dir + "/w"));
    Names paths = ServedNames(dir);
    for (std::string& path : paths) path.insert(0, dir + "/");
    ReadFiles(paths, dir == "ant" ? 2 : 0);
  }
  EXPECT_EQ(volume().Status().backing_read_bytes, 12000U);
}

TEST_F(PrefetchTest, WhatWasFetchedHidesNoChangeAndHoldsNoFile) {
  for (const char* name : {"f1", "f2", "f3", "f4"}) Seed(name, 1000);
  Must(Start());
  ReadFiles({"f1", "f2"}, 2);
  ASSERT_TRUE(ArrivesSoon("f3"));
  const std::string theirs = Seed("f3", 1000);
  LetBeliefsExpire();
  EXPECT_EQ(Served("f3"), theirs);
  ASSERT_TRUE(ArrivesSoon("f4"));
  Must(files().Unlink("f4"));
  Must(Finish());
  EXPECT_EQ(AllLandedNames(), (Names{"f1", "f2", "f3"}));
}

TEST_F(PrefetchTest, ARuleTurnsItOffAndHeatIsStillKept) {
  const std::string data = Seed("off", Segments(100));
  Seed("on", Segments(2));
  settings().rules.push_back({.match = Must(placement::Pattern::Parse("off")), .prefetch = false});
  Must(Start());
  ReadSegments("off", data, Steps(0, 1, 90));
  // Orders start in turn, so any for the first file would have come before this one.
  const Handle file = Must(files().Open("on", O_RDONLY, 0));
  Must(files().Read(file, 0, kSegment));
  ASSERT_TRUE(ArrivesSoon("on", 1));
  EXPECT_EQ(volume().Status().prefetch.fetched_bytes, kSegment);
  EXPECT_EQ(HeatOf("off").segments.size(), 90U);
}

TEST_F(PrefetchTest, ConcurrentWritesAheadOfAStreamAreNotOverwritten) {
  std::string data = Seed("f", Segments(150));
  Must(Start());
  const Handle file = Must(files().Open("f", O_RDWR, 0));
  for (size_t segment = 0; segment < 147; ++segment) {
    ASSERT_EQ(Must(files().Read(file, segment * kSegment, kSegment)),
              data.substr(segment * kSegment, kSegment));
    if (segment % 2 == 0) std::this_thread::yield();
    const size_t offset = ((segment + 1 + (segment % 3)) * kSegment) + segment;
    Must(files().Write(file, offset, "ours"));
    data.replace(offset, 4, "ours");
  }
  Must(files().Close(file));
  Must(Finish());
  EXPECT_EQ(Landed("f"), data);
}

}  // namespace
}  // namespace tierfs::test
