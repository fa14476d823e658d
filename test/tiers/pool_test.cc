#include "tiers/pool/pool.h"

#include <gtest/gtest.h>
#include <sched.h>
#include <sys/mount.h>

#include <random>
#include <thread>

#include "base/env/blocking.h"
#include "test/support/files.h"
#include "test/support/noise.h"
#include "test/tiers/child.h"

namespace tierfs::tiers {
namespace {

using test::Noise;
using test::TempDir;

constexpr uint32_t kLargest = 64 * kKiB;
constexpr uint64_t kCapacity = 16 * uint64_t{kLargest};

std::string ReadBack(const Pool& pool, uint64_t offset, size_t size) {
  std::string bytes(size, '\0');
  EXPECT_EQ(pool.Read(offset, bytes).code(), 0);
  return bytes;
}

std::vector<Bucket> Fill(Pool& pool, uint32_t size) {
  std::vector<Bucket> buckets;
  while (true) {
    const auto bucket = pool.Allocate(size);
    if (!bucket) {
      EXPECT_EQ(bucket.code(), ENOSPC);
      EXPECT_EQ(bucket.error().context, "");
      return buckets;
    }
    buckets.push_back(*bucket);
  }
}

struct Device {
  const char* name;
  TempDir::Medium medium;
  IoEngine engine;
};

class PoolTest : public testing::TestWithParam<Device> {
 protected:
  void Reopen() {
    pool_.reset();
    pool_ = *Pool::Open(spec_);
  }
  [[nodiscard]] uint64_t FileBlockBytes() const { return test::Stat(spec_.file).st_blocks * 512; }

  const TempDir dir_{GetParam().medium};
  PoolSpec spec_{dir_ / "pool", kCapacity + 100, kLargest, GetParam().engine};
  std::unique_ptr<Pool> pool_ = *Pool::Open(spec_);
};

TEST_P(PoolTest, StartsPrivateAndEmptyWhateverItsCapacity) {
  EXPECT_EQ(pool_->capacity_bytes(), kCapacity);
  spec_.capacity_bytes = 2048 * kGiB;
  Reopen();
  EXPECT_EQ(test::Stat(spec_.file).st_mode & ALLPERMS, 0600);
  EXPECT_EQ(FileBlockBytes(), 0);
  EXPECT_EQ(pool_->Destroy().code(), 0);
  EXPECT_TRUE(test::ListNames(dir_.path()).empty());
}

TEST_P(PoolTest, RoundsSizesUpAndStopsAtItsCapacity) {
  EXPECT_EQ(pool_->Allocate(kLargest + 1).code(), EINVAL);
  const std::vector<Bucket> buckets = Fill(*pool_, 4097);
  EXPECT_EQ(buckets.size(), kCapacity / 8192);
  EXPECT_EQ(pool_->used_bytes(), kCapacity);
  EXPECT_EQ(test::Stat(spec_.file).st_size, kCapacity);
  EXPECT_EQ(pool_->Write(kCapacity - 1, Noise(2)).code(), EINVAL);
  for (const Bucket& bucket : buckets) pool_->Free(bucket);
  EXPECT_EQ(Fill(*pool_, kLargest).size(), 16) << "buddies did not merge";
}

TEST_P(PoolTest, ADeletedFileIsPutBackWhileItIsWritten) {
  const std::vector<Bucket> buckets = Fill(*pool_, kLargest);
  const auto write_all = [&](uint64_t round) {
    for (const Bucket& bucket : buckets)
      ASSERT_EQ(pool_->Write(bucket.offset, Noise(kLargest, bucket.offset + round)).code(), 0);
  };
  write_all(0);
  remove(spec_.file);
  uint64_t round = 0;
  while (!pool_->Intact()) {
    ASSERT_EQ(pool_->PutBackSome().code(), 0);
    for (const Bucket& bucket : buckets)
      ASSERT_TRUE(
          test::SameBytes(ReadBack(*pool_, bucket.offset, kLargest), Noise(kLargest, bucket.offset + round)));
    write_all(++round);
  }
  EXPECT_EQ(round, buckets.size());
  Reopen();
  for (const Bucket& bucket : buckets)
    EXPECT_TRUE(
        test::SameBytes(ReadBack(*pool_, bucket.offset, kLargest), Noise(kLargest, bucket.offset + round)));
}

TEST_P(PoolTest, RandomUseNeverMixesBucketsUp) {
  const auto churn = [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::vector<std::pair<Bucket, std::string>> held(6);
    for (int step = 0; step < 1500; ++step) {
      auto& [bucket, bytes] = held[random() % held.size()];
      ASSERT_TRUE(test::SameBytes(ReadBack(*pool_, bucket.offset, bytes.size()), bytes));
      if (!bytes.empty() && random() % 4 == 0) {
        bytes.resize(1 + (random() % bytes.size()));
        bucket = pool_->Shrink(bucket, bytes.size());
        continue;
      }
      pool_->Free(std::exchange(bucket, {}));
      bytes = Noise(1 + (random() % (kLargest >> (random() % 5))), random());
      bucket = *pool_->Allocate(bytes.size());
      ASSERT_EQ(pool_->Write(bucket.offset, bytes).code(), 0);
    }
    for (const auto& [bucket, bytes] : held) pool_->Free(bucket);
  };
  std::thread other(churn, 1);
  churn(2);
  other.join();
  EXPECT_EQ(pool_->used_bytes(), 0);
  EXPECT_EQ(Fill(*pool_, kLargest).size(), 16);
}

TEST_P(PoolTest, MovesManyExtentsAtOnce) {
  std::string written = Noise(kCapacity);
  std::string read(kCapacity, '\0');
  std::vector<Extent> writes;
  std::vector<Extent> reads;
  for (const Bucket& bucket : Fill(*pool_, kPageBytes)) {
    writes.push_back({bucket.offset, written.data() + bucket.offset, bucket.size});
    reads.push_back({bucket.offset, read.data() + bucket.offset, bucket.size});
  }
  EXPECT_EQ(pool_->WriteAll(writes).code(), 0);
  EXPECT_EQ(pool_->Sync().code(), 0);
  EXPECT_EQ(pool_->ReadAll(reads).code(), 0);
  EXPECT_TRUE(test::SameBytes(read, written));
  EXPECT_TRUE(test::SameBytes(test::ReadFile(spec_.file), written));
  ASSERT_EQ(pool_->Mapped(0) != nullptr, pool_->in_memory());
  if (pool_->in_memory()) {
    EXPECT_TRUE(test::SameBytes({pool_->Mapped(5000), 100}, written.substr(5000, 100)));
  }
}

TEST_P(PoolTest, ReopenedKeepsBytesAndCountsBlocks) {
  const std::vector<Bucket> buckets = Fill(*pool_, kLargest);
  ASSERT_EQ(pool_->Write(buckets[3].offset, Noise(5000)).code(), 0);
  ASSERT_EQ(pool_->Sync().code(), 0);
  Reopen();
  // A disk adds a few blocks of its own, for the map of the file.
  EXPECT_LT(FileBlockBytes(), pool_->reserved_bytes() + kLargest);
  EXPECT_GE(pool_->reserved_bytes(), kLargest);
  EXPECT_TRUE(pool_->Survived(buckets[3].offset, 5000));
  EXPECT_EQ(pool_->Survived(buckets[5].offset, 1), !pool_->in_memory());
  EXPECT_FALSE(pool_->Survived(kCapacity - 1, 2));

  const Bucket kept{buckets[3].offset, 8192};
  ASSERT_TRUE(pool_->Claim(kept));
  for (const Bucket& bucket : Fill(*pool_, kPageBytes)) {
    ASSERT_EQ(pool_->Write(bucket.offset, Noise(bucket.size, 1)).code(), 0);
  }
  EXPECT_EQ(pool_->used_bytes(), kCapacity);
  EXPECT_TRUE(test::SameBytes(ReadBack(*pool_, kept.offset, 5000), Noise(5000)));
}

TEST_P(PoolTest, ClaimRefusesWhatIsMalformedOrTaken) {
  ASSERT_TRUE(pool_->Claim({kLargest + 8192, 8192}));
  for (const Bucket bad : {Bucket{0, 0},
                           {0, 100},
                           {0, 12288},
                           {4096, 8192},
                           {0, 2 * kLargest},
                           {kCapacity, 4096},
                           {~uint64_t{4095}, 4096},
                           {kLargest + 8192, 8192},
                           {kLargest + 12288, 4096},
                           {kLargest, kLargest}}) {
    EXPECT_FALSE(pool_->Claim(bad)) << bad.offset << "+" << bad.size;
  }
  EXPECT_TRUE(pool_->Claim({kLargest, 8192}));
  EXPECT_EQ(pool_->used_bytes(), 16384);
  EXPECT_FALSE(pool_->Survived(kLargest, 1));
}

TEST_P(PoolTest, LimitGivesSpaceBackNowAndAsItComesFree) {
  const std::vector<Bucket> buckets = Fill(*pool_, kLargest);
  ASSERT_EQ(pool_->Write(buckets[15].offset, Noise(kLargest)).code(), 0);
  for (size_t index = 0; index < 8; ++index) pool_->Free(buckets[index]);
  pool_->SetLimit(2 * uint64_t{kLargest});
  EXPECT_EQ(pool_->reserved_bytes(), 8 * kLargest);
  EXPECT_EQ(pool_->Allocate(1).code(), ENOSPC);
  for (size_t index = 8; index < 15; ++index) pool_->Free(buckets[index]);
  EXPECT_EQ(pool_->reserved_bytes(), 2 * kLargest);
  EXPECT_LT(FileBlockBytes(), 3 * kLargest);
  EXPECT_TRUE(test::SameBytes(ReadBack(*pool_, buckets[15].offset, kLargest), Noise(kLargest)));
  pool_->SetLimit(kGiB);
  EXPECT_EQ(Fill(*pool_, kLargest).size(), 15);
}

TEST_P(PoolTest, ReadOnlyCreatesAndChangesNothing) {
  const Bucket bucket = *pool_->Allocate(100);
  ASSERT_EQ(pool_->Write(bucket.offset, Noise(100)).code(), 0);
  spec_.read_only = true;
  Reopen();
  EXPECT_TRUE(pool_->Claim(bucket));
  EXPECT_EQ(ReadBack(*pool_, bucket.offset, 100), Noise(100));
  EXPECT_EQ(pool_->Write(bucket.offset, Noise(1)).code(), EROFS);
  EXPECT_EQ(pool_->Destroy().code(), EROFS);

  spec_.file = dir_ / "missing";
  Reopen();
  std::string byte(1, '\0');
  EXPECT_EQ(pool_->Read(0, byte).code(), ENODATA);
  EXPECT_EQ(test::ListNames(dir_.path()), std::vector<std::string>{"pool"});
}

TEST_P(PoolTest, AnnouncesWaitsOnlyOnADisk) {
  struct Counter : BlockingObserver {
    void AboutToBlock() override { ++calls; }
    bool Interrupted() override { return false; }
    int calls = 0;
  } counter;
  const Bucket bucket = *pool_->Allocate(100);
  SetBlockingObserver(&counter);
  EXPECT_EQ(pool_->Write(bucket.offset, Noise(100)).code(), 0);
  SetBlockingObserver(nullptr);
  EXPECT_EQ(counter.calls == 0, pool_->in_memory());
}

INSTANTIATE_TEST_SUITE_P(Devices, PoolTest,
                         testing::Values(Device{"Memory", TempDir::kMemory, IoEngine::kPosix},
                                         Device{"DiskUring", TempDir::kDisk, IoEngine::kUring},
                                         Device{"DiskPosix", TempDir::kDisk, IoEngine::kPosix}),
                         [](const auto& device) { return device.param.name; });

TEST(Pool, HandsOutWarmMemoryFirst) {
  const TempDir dir(TempDir::kMemory);
  const auto pool = *Pool::Open({dir / "pool", kCapacity, kLargest});
  const std::vector<Bucket> buckets = Fill(*pool, kLargest);
  for (int pass = 0; pass < 5; ++pass) {
    ASSERT_EQ(pool->Write(buckets[7].offset, Noise(kLargest, pass)).code(), 0);
    EXPECT_TRUE(test::SameBytes(ReadBack(*pool, buckets[7].offset, kLargest), Noise(kLargest, pass)));
  }
  for (const Bucket& bucket : buckets) pool->Free(bucket);
  EXPECT_EQ(*pool->Allocate(kLargest), buckets[7]);
}

TEST_P(PoolTest, WarmsOnlyFreeMemoryAndOnlyWithinItsLimit) {
  const Bucket held = *pool_->Allocate(kLargest);
  ASSERT_EQ(pool_->Write(held.offset, Noise(kLargest)).code(), 0);
  const auto chunks_after_warming = [&](uint64_t bytes) {
    while (pool_->WarmToward(bytes)) {
    }
    return FileBlockBytes() / kLargest;
  };
  EXPECT_EQ(chunks_after_warming(3 * uint64_t{kLargest}), pool_->instant() ? 4 : 1);
  pool_->SetLimit(6 * uint64_t{kLargest});
  EXPECT_EQ(chunks_after_warming(kCapacity), pool_->instant() ? 6 : 1);
  EXPECT_EQ(pool_->used_bytes(), kLargest);
  EXPECT_EQ(Fill(*pool_, kLargest).size(), 5U);
  EXPECT_TRUE(test::SameBytes(ReadBack(*pool_, held.offset, kLargest), Noise(kLargest)));
}

TEST(Pool, RefusesLinksAndOtherPeoplesFiles) {
  const TempDir dir;
  test::WriteFile(dir / "target", "precious");
  std::filesystem::create_symlink("target", dir / "symbolic");
  EXPECT_EQ(Pool::Open({dir / "symbolic", kCapacity, kLargest}).code(), ELOOP);
  std::filesystem::create_hard_link(dir / "target", dir / "hard");
  EXPECT_EQ(Pool::Open({dir / "hard", kCapacity, kLargest}).code(), EPERM);
  EXPECT_EQ(test::ReadFile(dir / "target"), "precious");
  test::WriteFile(dir / "theirs", "");
  if (chown((dir / "theirs").c_str(), geteuid() + 1, -1) != 0)
    GTEST_SKIP() << "needs root to give a file away";
  EXPECT_EQ(Pool::Open({dir / "theirs", kCapacity, kLargest}).code(), EPERM);
}

TEST(Pool, FullDeviceIsAnErrorAndNotASignal) {
  if (!test::PassesInChild([] { _exit(unshare(CLONE_NEWNS) == 0 ? 0 : 1); })) {
    GTEST_SKIP() << "needs the right to mount a small tmpfs";
  }
  const TempDir dir;
  EXPECT_TRUE(test::PassesInChild([&] {
    ASSERT_EQ(unshare(CLONE_NEWNS), 0);
    ASSERT_EQ(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
    ASSERT_EQ(mount("small", dir.path().c_str(), "tmpfs", 0, "size=300k"), 0);
    const auto pool = *Pool::Open({dir / "pool", kCapacity, kLargest});
    const std::vector<Bucket> buckets = Fill(*pool, kLargest);
    EXPECT_EQ(buckets.size(), 4);
    for (int pass = 0; pass < 5; ++pass) {
      for (const Bucket& bucket : buckets) EXPECT_EQ(pool->Write(bucket.offset, Noise(kLargest)).code(), 0);
    }
    const Bucket without_room{10 * uint64_t{kLargest}, kLargest};
    ASSERT_TRUE(pool->Claim(without_room));
    EXPECT_EQ(pool->Mapped(without_room.offset), nullptr);
    EXPECT_EQ(pool->Write(without_room.offset, Noise(kLargest)).code(), ENOSPC);
  }));
}

}  // namespace
}  // namespace tierfs::tiers
