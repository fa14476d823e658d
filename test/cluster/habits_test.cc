// A job among the habits of real clusters: network cards, NFS clients, and clocks that differ.

#include <gmock/gmock.h>

#include "test/cluster/caching_view.h"
#include "test/cluster/job.h"
#include "test/fs/reference/must.h"
#include "test/support/files.h"
#include "test/support/mounts.h"
#include "test/support/noise.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;

class ClusterHabits : public testing::Test, protected Job {
 protected:
  // How many of this process's descriptors are of that file.
  static int OpensOf(const Path& file) {
    int count = 0;
    for (const auto& link : std::filesystem::directory_iterator("/proc/self/fd")) {
      std::error_code closed;
      count += read_symlink(link.path(), closed) == file ? 1 : 0;
    }
    return count;
  }
};

TEST_F(ClusterHabits, BytesThatTheNetworkGarblesAreSentAgain) {
  ram_segments = 4;
  Start();
  wires().GarbleBulk();
  // More than its writer holds, so that some is lent, and a listing that is too long for a small message.
  const std::string data = Noise(7 * kSegment);
  Must(files(1).Put("f", data));
  std::vector<std::string> names{"f"};
  for (char letter = 'g'; letter <= 'z'; ++letter) {
    for (size_t length = 250; length < 253; ++length)
      Must(files(1).MakeDir(names.emplace_back(length, letter)));
  }
  for (cluster::Rank rank = 0; rank < kRanks; ++rank) {
    EXPECT_TRUE(SameBytes(Must(files(rank).Get("f")), data));
    EXPECT_THAT(Must(files(rank).List("")), testing::UnorderedElementsAreArray(names));
  }
  Finish();
  EXPECT_TRUE(SameBytes(Must(backing.Get("f")), data));
}

TEST_F(ClusterHabits, NoNodeKeepsABackingFileOpenAfterItsLastClose) {
  Must(backing.Put("f", "input"));
  settings.prefetch = false;
  Start();
  const Handle first = Must(files(1).Open("f", O_RDONLY, 0));
  const Handle last = Must(files(2).Open("f", O_RDONLY, 0));
  EXPECT_EQ(Must(files(1).Read(first, 0, 5)), "input");
  Must(files(1).Close(first));
  Must(files(2).Close(last));
  EXPECT_EQ(OpensOf(backing_dir / "f"), 0);
}

// Ranks 1 and 2 each have a client of their own, which never hears of what rank 0 does to names.
class ClusterNameCaches : public ClusterHabits {
 protected:
  ClusterNameCaches() {
    for (const cluster::Rank rank : {1, 2})
      caches_.emplace_back(backing_dir, views[rank] = mounts_.Folder(std::to_string(rank)));
  }
  ~ClusterNameCaches() override { Stop(); }

  void ExpectAllLands() { EXPECT_TRUE(Drain({.timeout = 2s}).landed); }

  const TempDir mounts_;
  const Watchdog watchdog_{mounts_.path(), 120s};
  std::deque<CachingView> caches_;
};

TEST_F(ClusterNameCaches, ADirectorysNameIsUsedAgain) {
  Start();
  for (const std::string turn : {"first", "second", "third"}) {
    Must(files(0).MakeDir("out"));
    Must(files(0).MakeDir("out/deep"));
    Must(files(1).Put("out/deep/1", turn));
    Must(files(2).Put("out/2", turn));
    ExpectAllLands();
    Must(files(0).Move("out", turn));
    ExpectAllLands();
    EXPECT_EQ(Must(backing.Get(turn + "/deep/1")), turn);
    EXPECT_EQ(Must(backing.Get(turn + "/2")), turn);
  }
}

TEST_F(ClusterNameCaches, ANameThatWasMissingOrAnotherFilesIsReadAndChanged) {
  Must(backing.MakeDir("d"));
  Must(backing.Put("d/f", "old"));
  Must(backing.Put("d/g", "new"));
  EXPECT_FALSE(exists(views[1] / "e"));
  for (const cluster::Rank rank : {1, 2}) EXPECT_EQ(ReadFile(views[rank] / "d/f"), "old");
  Start();
  Must(files(0).Move("d/g", "d/f"));
  ExpectAllLands();
  EXPECT_EQ(Must(files(2).Get("d/f")), "new");
  Must(files(0).Move("d", "e"));
  ExpectAllLands();
  Must(files(1).Patch("e/f", 3, "er"));
  ExpectAllLands();
  EXPECT_EQ(Must(backing.Get("e/f")), "newer");
}

TEST_F(ClusterHabits, AFileShowsWhenItWasWrittenAndNotWhenThatWasPublished) {
  Start();
  const auto times = [&](cluster::Rank rank, const std::string& name) {
    const struct stat attr = Must(files(rank).Stat(name));
    return std::pair(Timestamp::From(attr.st_mtim), Timestamp::From(attr.st_ctim));
  };
  const Handle early = Must(files(1).Begin("early", "data"));
  const auto unpublished = times(1, "early");
  Must(files(2).Put("late", "data"));
  Must(files(1).Close(early));
  EXPECT_EQ(times(0, "early"), unpublished);
  EXPECT_LT(times(0, "early").first, times(0, "late").first);
}

TEST(JobClock, FollowsTheLeastDelayedReadingAndIsNeverAhead) {
  cluster::JobClock clock(/*is_own=*/false);
  const Instant start = Clock::Now();
  EXPECT_FALSE(clock.IsFresh(start));
  clock.Hear({1000, 0}, start);
  EXPECT_EQ(clock.Now(start), (Timestamp{1000, 0}));
  clock.Hear({1000, 100'000'000}, start + 500ms);
  EXPECT_EQ(clock.Now(start + 500ms), (Timestamp{1000, 499'900'000}));
  clock.Hear({1000, 700'000'000}, start + 600ms);
  EXPECT_EQ(clock.Now(start + 600ms), (Timestamp{1000, 700'000'000}));
  EXPECT_TRUE(clock.IsFresh(start + 1s));
  EXPECT_FALSE(clock.IsFresh(start + 2s));
  // Rank 0's clock is set back.
  clock.Hear({900, 0}, start + 2s);
  EXPECT_EQ(clock.Now(start + 2s), (Timestamp{900, 0}));
}

}  // namespace
}  // namespace tierfs::test
