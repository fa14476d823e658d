#include <random>

#include "base/env/parallel.h"
#include "test/client/client_test.h"

namespace tierfs::test {
namespace {

class Announced : public ClientTest {
 protected:
  static std::vector<tierfs_range> Shuffled(uint64_t file_bytes, int64_t record_bytes) {
    std::vector<tierfs_range> order;
    for (int64_t at = 0; at < static_cast<int64_t>(file_bytes); at += record_bytes)
      order.push_back({at, record_bytes});
    std::ranges::shuffle(order, std::mt19937(1));
    return order;
  }

  [[nodiscard]] bool Arrives(const std::string& name, tierfs_range range) const {
    return Eventually([&] {
      const Place place = Where(name, range.offset, range.length);
      return place.buffered_bytes == place.bytes;
    });
  }

  // Like a job that computes for long enough, it reads each record only once that is there.
  void ReadWhenFetched(const std::string& name, std::string_view data,
                       std::span<const tierfs_range> order) const {
    const Fd file = OpenPath(mount_ / name, O_RDONLY);
    ASSERT_EQ(posix_fadvise(file.get(), 0, 0, POSIX_FADV_RANDOM), 0);
    for (const tierfs_range range : order) {
      // The kernel has the pages that it shares with records that were read before.
      const int64_t margin = range.length % kPageBytes == 0 ? 0 : kPageBytes;
      if (range.offset + margin < std::ssize(data)) {
        ASSERT_TRUE(Arrives(name, {range.offset + margin, range.length - 2 * margin})) << range.offset;
      }
      ASSERT_TRUE(
          SameBytes(ReadAt(file, range.offset, range.length), data.substr(range.offset, range.length)));
    }
  }
};

TEST_F(Announced, AShuffledFileLargerThanTheTiersIsFetchedOnceAndAhead) {
  const std::string data = Store("f", 64 * kMiB);
  Age();
  Mount();
  const std::vector<tierfs_range> order = Shuffled(data.size(), kMiB);
  ASSERT_EQ(tierfs_announce(In("f").c_str(), order.data(), order.size()), 0);
  // It goes a quarter of the tiers ahead, and waits there.
  ASSERT_TRUE(Arrives("f", order[5]));
  EXPECT_LE(Counter("/backing/read_bytes"), 6 * kMiB);
  ReadWhenFetched("f", data, order);
  EXPECT_EQ(Counter("/backing/read_bytes"), data.size());
  EXPECT_EQ(Counter("/prefetch/used_bytes"), data.size());
}

TEST_F(Announced, SmallUnalignedRecordsPushOutHotDataEpochAfterEpoch) {
  const std::string data = Store("f", 32 * kMiB);
  Store("hot", 24 * kMiB);
  Age();
  Mount({"--prefetch", "off"});
  for (int pass = 0; pass < 4; ++pass) {
    DropPageCache(mount_ / "hot");
    ReadFile(mount_ / "hot");
  }
  const std::vector<tierfs_range> order = Shuffled(data.size(), 100'003);
  for (int epoch = 0; epoch < 2; ++epoch) {
    DropPageCache(mount_ / "f");
    ASSERT_EQ(tierfs_withdraw(mount_.c_str()), 0);
    ASSERT_EQ(tierfs_announce(In("f").c_str(), order.data(), order.size()), 0);
    ASSERT_NO_FATAL_FAILURE(ReadWhenFetched("f", data, order));
  }
}

TEST_F(Announced, ThreadsAnnounceTheirSharesOfOneFile) {
  const std::string data = Store("f", 32 * kMiB);
  Age();
  Mount({"--prefetch", "off"});
  const std::vector<tierfs_range> order = Shuffled(data.size(), 20'003);
  const Fd file = OpenPath(mount_ / "f", O_RDONLY);
  ForEachInParallel(4, 4, [&](size_t shard) {
    const std::span own = std::span(order).subspan(shard * order.size() / 4, order.size() / 4);
    ASSERT_EQ(tierfs_announce(In("f").c_str(), own.data(), own.size()), 0);
    for (const auto [offset, length] : own)
      ASSERT_TRUE(SameBytes(ReadAt(file, offset, length), std::string_view(data).substr(offset, length)));
  });
  EXPECT_GT(Counter("/prefetch/used_bytes"), 0);
}

TEST_F(Announced, AnOrderRunsThroughManyFiles) {
  std::vector<std::pair<std::string, std::string>> files;
  for (const char* name : {"q", "c", "x", "a", "m", "z", "e", "k"})
    files.emplace_back(name, Store(name, 4 * kMiB));
  Age();
  Mount();
  const tierfs_range all{0, 0};
  for (const auto& [name, data] : files) ASSERT_EQ(tierfs_announce(In(name).c_str(), &all, 1), 0);
  for (const auto& [name, data] : files) {
    ASSERT_TRUE(Arrives(name, all)) << name;
    EXPECT_TRUE(SameBytes(ReadFile(mount_ / name), data));
  }
}

TEST_F(Announced, AShellAnnouncesAndWithdrawsAndWritesAreNotLost) {
  std::string data = Store("f", 32 * kMiB);
  Age();
  Mount();
  ASSERT_TRUE(Succeeded(Shell("hint next '9M+1M, 3M+4K, 12M+0' mount/f")));
  EXPECT_TRUE(Arrives("f", {9 * kMiB, kMiB}));
  EXPECT_TRUE(Arrives("f", {3 * kMiB, 4 * kKiB}));
  WriteAt(OpenPath(mount_ / "f", O_WRONLY), 20 * kMiB, "changed");
  data.replace(20 * kMiB, 7, "changed");
  ASSERT_TRUE(Succeeded(Shell("setfattr -x user.tierfs.next mount/f; hint next 20M+2M mount/f")));
  EXPECT_TRUE(Arrives("f", {20 * kMiB, 2 * kMiB}));
  EXPECT_TRUE(SameBytes(ReadFile(mount_ / "f"), data));
}

}  // namespace
}  // namespace tierfs::test
