// Files that nodes write in very many small pieces, and pieces that move while they are asked for.

#include <fcntl.h>
#include <gtest/gtest.h>

#include <future>

#include "placement/engine.h"
#include "test/cluster/job.h"
#include "test/fs/reference/must.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/noise.h"

namespace tierfs::test {
namespace {

class FragmentsTest : public testing::Test, protected Job {
 protected:
  uint64_t OnlyPartOf(cluster::Rank rank) {
    std::vector<uint64_t> parts;
    Must(node(rank).engine().layouts.ForEach([&](const metad::Layout& layout) -> Result<> {
      parts.push_back(layout.id);
      return {};
    }));
    EXPECT_EQ(parts.size(), 1);
    return parts.at(0);
  }

  // Writes every `stride`th byte of `data` from `first` on.
  void Scatter(cluster::Rank rank, const std::string& data, size_t first, size_t stride) {
    const Handle file = Must(files(rank).Open("f", O_WRONLY | O_CREAT, 0644));
    for (size_t at = first; at < data.size(); at += stride)
      Must(files(rank).Write(file, at, data.substr(at, 1)));
    Must(files(rank).Close(file));
  }

  uint64_t DirtyBytes(cluster::Rank rank) { return node(rank).engine().hierarchy.dirty_bytes(); }

  fs::StageOutcome Prefetch() { return Must(volume().Stage({.paths = {"f"}}, {}, /*node=*/2)); }
};

TEST_F(FragmentsTest, TheyAreReplacedLandedAndRemovedToTheByte) {
  // A slow run publishes more often, and each publication begins a part with buckets of its own.
  ram_segments = 1024;
  Start();
  std::string data = Noise(kSegment + kKiB);
  Scatter(1, data, 0, 2);
  Scatter(2, data, 1, 2);
  for (size_t at = 0; at < data.size(); at += 4) ++data[at];
  Scatter(0, data, 0, 4);
  EXPECT_TRUE(Eventually([&] { return DirtyBytes(1) == data.size() / 4; }));
  EXPECT_TRUE(Prefetch().whole);
  EXPECT_TRUE(Drain({.timeout = std::chrono::minutes(5)}).landed);
  EXPECT_TRUE(SameBytes(Must(backing.Get("f")), data));
  EXPECT_TRUE(Eventually([&] { return DirtyBytes(0) + DirtyBytes(1) + DirtyBytes(2) == 0; }));

  Scatter(1, data, 0, 2);
  Must(files(0).Unlink("f"));
  EXPECT_TRUE(Drain({.timeout = std::chrono::minutes(5)}).landed);
  EXPECT_TRUE(Eventually([&] { return DirtyBytes(1) == 0; }));
}

TEST_F(FragmentsTest, OneThatIsGoneDoesNotMakeItsNeighboursMissing) {
  Start();
  Scatter(1, "a.b.c", 0, 2);
  Must(files(2).Patch("f", 2, "B"));
  ASSERT_TRUE(Eventually([&] { return DirtyBytes(1) == 2; }));
  const uint64_t part = OnlyPartOf(1);
  const metad::Extents asked{{{0, 1}, part, 1}, {{2, 3}, part, 1}, {{4, 5}, part, 1}};
  const cluster::Surveyed surveyed = Must(Call(rpc(0), 1, cluster::kSurvey, asked));
  EXPECT_EQ(surveyed.missing, metad::Extents{asked[1]});
  EXPECT_EQ(surveyed.held_bytes, 2);
  EXPECT_EQ(surveyed.dirty_bytes, 2);
}

TEST_F(FragmentsTest, APrefetchFollowsBytesThatAreWrittenAgainMeanwhile) {
  Start();
  Must(files(1).Put("f", "old"));
  placement::Engine& holder = node(1).engine();
  const metad::LayoutPtr part = Must(holder.layouts.Find(OnlyPartOf(1)));
  std::future<fs::StageOutcome> prefetch;
  {
    const metad::LayoutLock lock(part->mutex);
    const auto users = part.use_count();
    prefetch = std::async(std::launch::async, [this] { return Prefetch(); });
    ASSERT_TRUE(Eventually([&] { return part.use_count() > users; }));
    Must(files(0).Patch("f", 0, "new"));
    // As the holder does when it hears of that.
    holder.buffer.Punch(*part, metad::RangeSet({0, 3}));
  }
  const fs::StageOutcome outcome = prefetch.get();
  EXPECT_TRUE(outcome.whole);
  EXPECT_EQ(outcome.remarks, std::vector<std::string>{});
}

}  // namespace
}  // namespace tierfs::test
