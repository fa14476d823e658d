// Write-backs of whole pages, played by the test in the place of the kernels.

#include <gmock/gmock.h>

#include "cluster/client/originals.h"
#include "test/cluster/job.h"
#include "test/fs/reference/must.h"
#include "test/support/eventually.h"
#include "test/support/files.h"

namespace tierfs::test {
namespace {

using metad::Range;
using testing::ElementsAre;
using testing::IsEmpty;

TEST(Originals, TellWhichBytesChangedUntilTheyAreSweptAway) {
  cluster::Originals originals;
  std::string pages = std::string(5000, 'a') + std::string(3 * kPageBytes - 5000, '\0');
  const std::array<iovec, 2> pieces{iovec{pages.data(), 100}, iovec{pages.data() + 100, 4900}};
  originals.Keep({0, pages.size()}, pieces);
  EXPECT_THAT(originals.Exchange(0, pages).runs, IsEmpty());
  pages.replace(4090, 10, 10, 'b').replace(9000, 1, "c");
  EXPECT_THAT(originals.Exchange(0, pages).runs, ElementsAre(Range{4090, 4100}, Range{9000, 9001}));
  EXPECT_GT(originals.bytes(), 3 * kPageBytes);

  // The first page is read again while the others are dropped.
  const uint64_t mark = originals.Mark();
  const iovec first{pages.data(), kPageBytes};
  originals.Keep({0, kPageBytes}, {&first, 1});
  originals.Retire(Range::From(0), mark);
  EXPECT_LT(originals.bytes(), 2 * kPageBytes);
  originals.Sweep();
  const cluster::Originals::Difference late = originals.Exchange(0, pages);
  EXPECT_THAT(late.runs, IsEmpty());
  EXPECT_FALSE(late.current);
  originals.Sweep();
  EXPECT_THAT(originals.Exchange(0, pages).runs, ElementsAre(Range{kPageBytes, pages.size()}));
}

class ClusterPages : public testing::Test, protected Job {
 protected:
  static constexpr size_t kBytes = 2 * kSegment;

  ClusterPages() {
    Must(backing.Put("f", std::string(kBytes, '\0')));
    ram_segments = 64;
    Start();
    for (const cluster::Rank rank : {1, 2}) open_[rank] = Must(files(rank).Open("f", O_RDWR, 0));
    for (const cluster::Rank rank : {1, 2})
      Must(node(rank).sharing().ReadPages(files(rank).FileOf(open_[rank]), 0, kBytes, [](auto) {}));
  }

  // Changes every eighth byte of the range, and writes all pages back.
  void Store(cluster::Rank rank, Range range) {
    std::string pages(kBytes, '\0');
    for (uint64_t at = range.begin; at < range.end; at += 8)
      wanted_[at] = pages[at] = static_cast<char>(rank);
    Must(node(rank).file_system().Write(files(rank).FileOf(open_[rank]), 0, pages, /*from_cache=*/true));
  }

  void CloseAndRead() {
    for (const cluster::Rank rank : {1, 2}) Must(files(rank).Close(open_[rank]));
    EXPECT_TRUE(SameBytes(Must(files(0).Get("f")), wanted_));
  }

  std::map<cluster::Rank, Handle> open_;
  std::string wanted_ = std::string(kBytes, '\0');
};

TEST_F(ClusterPages, SlicesAreNotCutWhereBytesStayedAsTheyWere) {
  Store(1, {0, 10'000});
  EXPECT_EQ(node(1).engine().hierarchy.dirty_bytes(), 10'000 - 7);
  Store(2, {10'000, kBytes});
  CloseAndRead();
}

TEST_F(ClusterPages, InterleavedChangesAreBothKept) {
  Store(1, {0, kBytes});
  Store(2, {1, kBytes});
  CloseAndRead();
  EXPECT_TRUE(Drain().landed);
  EXPECT_TRUE(SameBytes(Must(backing.Get("f")), wanted_));
  EXPECT_TRUE(Eventually([&] { return node(2).engine().hierarchy.dirty_bytes() == 0; }));
}

}  // namespace
}  // namespace tierfs::test
