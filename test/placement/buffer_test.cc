// Pieces, Buffer and Hierarchy over real pools.

#include "placement/cache/buffer.h"

#include <gtest/gtest.h>

#include "placement/cache/segment_edit.h"
#include "test/support/files.h"
#include "test/support/noise.h"

namespace tierfs::placement {
namespace {

using test::Noise;
using test::SameBytes;
using test::TempDir;

constexpr uint32_t kSegment = 64 * kKiB;
constexpr uint64_t kBlock = kSegment / metad::kBlocksPerSegment;
constexpr uint64_t kSegmentsPerTier = 2;
constexpr size_t kRam = 0;
constexpr size_t kDisk = 1;

class BufferTest : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_EQ(hierarchy_.AddTier({"ram", {{{ram_ / "pool", kSegmentsPerTier * kSegment, kSegment}}}}).code(),
              0);
    ASSERT_EQ(
        hierarchy_.AddTier({"disk", {{{disk_ / "pool", kSegmentsPerTier * kSegment, kSegment}}}}).code(), 0);
    backing_.Reset(tiers::kUsualBackingSpeed);
    ASSERT_FALSE(hierarchy_.InMemory({.tier = kDisk})) << "set TMPDIR to a folder on a disk";
  }

  int Write(uint64_t offset, const std::string& data) { return buffer_.Write(file_, offset, data).code(); }
  Segment& At(uint64_t index) { return file_.segments.at(index); }
  uint64_t Used(size_t tier) { return hierarchy_[tier].used_bytes(); }

  std::string Load(const Piece& piece, Range range) {
    std::string image(kSegment, '?');
    const int code = pieces_.Load(piece, range, image.data()).code();
    if (code != 0) return code == kDamaged ? "damaged" : "failed";
    return image.substr(range.begin, range.size());
  }

  void Damage(const Piece& piece, uint64_t offset) {
    char byte = 0;
    tiers::Pool& pool = *hierarchy_.DeviceOf(piece).pool;
    ASSERT_EQ(pool.Read(piece.PoolOffset(offset), {&byte, 1}).code(), 0);
    byte ^= 1;
    ASSERT_EQ(pool.Write(piece.PoolOffset(offset), {&byte, 1}).code(), 0);
  }

  // What a landing does to the segment.
  void Clean(uint64_t index) { SegmentEdit(hierarchy_, file_, index)->dirty.Clear(); }

  const std::string data_ = Noise(kSegment);
  TempDir ram_{TempDir::kMemory};
  TempDir disk_;
  std::unique_ptr<metad::Store> store_ =
      *metad::Store::Open(ram_ / "records", metad::Store::Access::kReadWrite);
  Settings settings_;
  Activity activity_;
  metad::Layouts layouts_{*store_, 8};
  Hierarchy hierarchy_{*store_, kSegment, 1};
  Agenda agenda_{settings_, activity_, [] { return Pressure::kNone; }};
  Backlog backlog_{agenda_};
  Drains drains_{agenda_};
  tiers::SpeedModel backing_;
  Allocator allocator_{settings_, hierarchy_, layouts_, backlog_, drains_, backing_};
  Buffer buffer_{*store_, hierarchy_, allocator_};
  Pieces pieces_{hierarchy_};
  LayoutPtr held_ = layouts_.Add(2);
  Layout& file_ = *held_;
};

TEST_F(BufferTest, ASegmentThatWasReadCanBeEvictedAfterItsLayoutHasLeftTheCache) {
  {
    const LayoutPtr read = layouts_.Add(3);
    ASSERT_EQ(buffer_.Write(*read, 0, data_).code(), 0);
    SegmentEdit(hierarchy_, *read, 0)->dirty.Clear();
    hierarchy_.Save(*read);
    SegmentEdit segment(hierarchy_, *read, 0);
    segment->rank += 1;
  }
  for (FileId other = 4; other < 100; ++other) layouts_.Add(other);
  EXPECT_EQ(allocator_.Clear(kRam, kSegment, {}, {}), kSegment);
}

TEST_F(BufferTest, AWriteStopsAtItsSegmentAndIsDirtyToTheByte) {
  const Buffer::Written written = *buffer_.Write(file_, (2 * kSegment) - 10, data_);
  EXPECT_EQ(written.bytes, 10U);
  EXPECT_EQ(file_.size, 2 * kSegment);
  EXPECT_EQ(At(1).dirty, RangeSet({kSegment - 10, kSegment}));
  EXPECT_EQ(Used(kRam), kPageBytes);
  EXPECT_EQ(buffer_.Write(file_, (2 * kSegment) - 13, data_)->new_bytes, 3U);
  EXPECT_EQ(hierarchy_.dirty_bytes(), 13U);
}

TEST_F(BufferTest, APieceGrowsBothWaysAndKeepsItsBytes) {
  for (const Range range : {Range{20'000, 20'100}, {20'100, 30'000}, {5, 20'000}, {30'000, kSegment}}) {
    ASSERT_EQ(Write(range.begin, data_.substr(range.begin, range.size())), 0);
    const Range all = At(0).live.valid.Span();
    EXPECT_TRUE(SameBytes(Load(At(0).live, all), data_.substr(all.begin, all.size())));
    EXPECT_EQ(Used(kRam), At(0).live.bucket.size);
  }
  EXPECT_EQ(At(0).dirty, RangeSet({5, kSegment}));
}

TEST_F(BufferTest, AStreamTakesWholeBucketsAndGivesBackItsTail) {
  ASSERT_EQ(Write(0, data_), 0);
  ASSERT_EQ(Write(kSegment, "tail"), 0);
  EXPECT_EQ(Used(kRam), 2 * kSegment);
  buffer_.ShrinkTail(file_);
  EXPECT_EQ(Used(kRam), kSegment + kPageBytes);
  EXPECT_EQ(Load(At(1).live, {0, 4}), "tail");
}

TEST_F(BufferTest, WritesFillTheTiersInOrderAndThenOnlyDisplaceCleanData) {
  for (uint64_t index = 0; index < 2 * kSegmentsPerTier; ++index) {
    ASSERT_EQ(Write(index * kSegment, data_), 0);
    EXPECT_EQ(At(index).live.tier, index / kSegmentsPerTier);
  }
  EXPECT_EQ(Write(9 * kSegment, data_), ENOSPC);
  EXPECT_EQ(file_.size, 2 * kSegmentsPerTier * kSegment);
  EXPECT_EQ(allocator_.pressure(), Pressure::kFull);
  Clean(1);
  EXPECT_EQ(Write(9 * kSegment, data_), 0);
  EXPECT_FALSE(file_.segments.contains(1));
  EXPECT_EQ(file_.dirty_segments.size(), 2 * kSegmentsPerTier);
}

TEST(UnchecksummedBlocks, AreTheSameForFewRangesAndForMany) {
  constexpr uint32_t kBlockBytes = 1024;
  Piece piece{.checksummed = 0b1000};
  piece.valid.Add({(3 * kBlockBytes) - 1, 5 * kBlockBytes});
  piece.valid.Add({15 * kBlockBytes, 16 * kBlockBytes});
  for (uint64_t at = 0; at < 100; at += 2) {
    piece.valid.Add({at, at + 1});
    ASSERT_EQ(UnchecksummedBlocks(piece, metad::kBlocksPerSegment * kBlockBytes), 0b1000'0000'0001'0101);
  }
}

TEST_F(BufferTest, AChecksumFindsDamageInItsOwnBlock) {
  ASSERT_EQ(Write(0, data_), 0);
  ASSERT_TRUE(buffer_.AddChecksums(file_, 1));
  Damage(At(0).live, (3 * kBlock) + 7);
  EXPECT_EQ(Load(At(0).live, {3 * kBlock, (3 * kBlock) + 1}), "damaged");
  EXPECT_TRUE(SameBytes(Load(At(0).live, {0, 3 * kBlock}), data_.substr(0, 3 * kBlock)));
}

TEST_F(BufferTest, TheRecordLosesItsChecksumBeforeTheBucketChanges) {
  ASSERT_EQ(Write(0, data_), 0);
  buffer_.AddChecksums(file_, 1);
  hierarchy_.Save(file_);
  ASSERT_EQ(store_->Commit().code(), 0);
  ASSERT_EQ(Write(kBlock, "changed"), 0);

  const auto after_a_crash = *metad::Store::Open(ram_ / "records", metad::Store::Access::kReadOnly);
  const LayoutPtr stored = *metad::Layouts(*after_a_crash, 1).Find(file_.id);
  EXPECT_EQ(stored->segments.at(0).live.checksummed, 0xFFFD);
  EXPECT_EQ(Load(stored->segments.at(0).live, {kBlock, kBlock + 7}), "changed");
}

TEST_F(BufferTest, TrimmingKeepsGoodBytesGoodAndDamageDetectable) {
  ASSERT_EQ(Write(0, data_), 0);
  buffer_.AddChecksums(file_, 1);
  Damage(At(0).live, (2 * kBlock) + 500);
  buffer_.Punch(file_, RangeSet({100, (2 * kBlock) + 100}));
  buffer_.Resize(file_, (4 * kBlock) + 9);
  EXPECT_EQ(At(0).live.checksummed, 0b11101);
  EXPECT_EQ(At(0).dirty, At(0).live.valid);
  EXPECT_EQ(Load(At(0).live, {0, 100}), data_.substr(0, 100));
  EXPECT_EQ(Load(At(0).live, {4 * kBlock, (4 * kBlock) + 9}), data_.substr(4 * kBlock, 9));
  EXPECT_EQ(Load(At(0).live, {(2 * kBlock) + 100, 3 * kBlock}), "damaged");
}

TEST_F(BufferTest, ManyHolesArePunchedAtOnceAndTheRestStaysChecked) {
  ASSERT_EQ(Write(0, data_), 0);
  buffer_.AddChecksums(file_, 1);
  RangeSet holes;
  for (uint64_t at = 1; at < 2 * kBlock; at += 2) holes.Add({at, at + 1});
  buffer_.Punch(file_, holes);
  EXPECT_EQ(hierarchy_.dirty_bytes(), kSegment - kBlock);
  EXPECT_EQ(At(0).live.checksummed, 0xFFFF);
  EXPECT_EQ(Load(At(0).live, {kBlock + 2, kBlock + 3}), data_.substr(kBlock + 2, 1));
  Damage(At(0).live, 1);
  EXPECT_EQ(Load(At(0).live, {0, 1}), data_.substr(0, 1));
  Damage(At(0).live, 2);
  EXPECT_EQ(Load(At(0).live, {0, 1}), "damaged");
}

TEST_F(BufferTest, AWriteBesideDamageDoesNotVouchForIt) {
  hierarchy_.SetAside({.tier = kRam}, Error{EIO});
  ASSERT_EQ(Write(0, data_), 0);
  Damage(At(0).live, 500);
  ASSERT_EQ(Write(0, "new"), 0);
  EXPECT_EQ(file_.lost, RangeSet({3, kSegment}));
  EXPECT_EQ(Load(At(0).live, {0, 3}), "new");
}

TEST_F(BufferTest, ASyncedCopyOutlastsLaterWritesUntilTheyLand) {
  ASSERT_EQ(Write(0, "synced"), 0);
  ASSERT_EQ(buffer_.MakeDurable(file_).code(), 0);
  EXPECT_TRUE(At(0).synced);
  ASSERT_EQ(Write(0, "latest"), 0);
  EXPECT_FALSE(At(0).synced);
  EXPECT_EQ(At(0).saved.value().tier, kDisk);
  EXPECT_EQ(Load(*At(0).saved, {0, 6}), "synced");
  EXPECT_EQ(Load(At(0).live, {0, 6}), "latest");
  Clean(0);
  EXPECT_EQ(Used(kDisk), 0U);
}

TEST_F(BufferTest, ASyncedPieceOnADiskIsNeverWrittenAgain) {
  hierarchy_.SetAside({.tier = kRam}, Error{EIO});
  ASSERT_EQ(Write(0, "synced"), 0);
  ASSERT_EQ(buffer_.MakeDurable(file_).code(), 0);
  const Piece synced = At(0).live;
  ASSERT_EQ(Write(0, "S"), 0);
  EXPECT_EQ(At(0).saved.value().bucket, synced.bucket);
  EXPECT_EQ(Load(synced, {0, 6}), "synced");
  EXPECT_EQ(Load(At(0).live, {0, 6}), "Synced");
}

TEST_F(BufferTest, ASyncWithoutRoomVouchesForNothing) {
  for (uint64_t index = 0; index < 3; ++index) ASSERT_EQ(Write(index * kSegment, data_), 0);
  EXPECT_EQ(buffer_.MakeDurable(file_).code(), ENOSPC);
  for (const auto& [index, segment] : file_.segments) EXPECT_FALSE(segment.synced) << index;
  EXPECT_EQ(Used(kDisk), kSegment);
}

TEST_F(BufferTest, DamageLosesOnlyDirtyBytesThatHaveNoCopy) {
  ASSERT_EQ(Write(0, "synced"), 0);
  ASSERT_EQ(buffer_.MakeDurable(file_).code(), 0);
  buffer_.Keep(file_, 1, RangeSet({0, 100}), data_.data());
  ASSERT_EQ(Write(kSegment + 10, "dirty"), 0);
  Mover(hierarchy_).Damaged(file_, 0);
  Mover(hierarchy_).Damaged(file_, 1);
  EXPECT_EQ(Load(At(0).live, {0, 6}), "synced");
  EXPECT_EQ(file_.lost, RangeSet({kSegment + 10, kSegment + 15}));
}

TEST_F(BufferTest, AFetchedCopyNeverCoversAWrite) {
  ASSERT_EQ(Write(2, "ours"), 0);
  buffer_.Keep(file_, 0, RangeSet({0, 8}), "--------");
  EXPECT_EQ(Load(At(0).live, {0, 8}), "--ours--");
  buffer_.DropClean(file_);
  EXPECT_EQ(At(0).live.valid, RangeSet({2, 6}));
}

TEST_F(BufferTest, ABucketIsFreeOnlyWhenNoRecordCanComeBackForIt) {
  ASSERT_EQ(Write(0, data_), 0);
  ASSERT_EQ(buffer_.MakeDurable(file_).code(), 0);
  hierarchy_.Save(file_);
  ASSERT_EQ(store_->Sync().code(), 0);
  const auto used = [&] {
    hierarchy_.Collect();
    return std::pair<int, int>(Used(kRam) / kSegment, Used(kDisk) / kSegment);
  };
  buffer_.DropAll(file_);
  EXPECT_EQ(used(), std::pair(1, 1));
  hierarchy_.Save(file_);
  EXPECT_EQ(used(), std::pair(1, 1));
  ASSERT_EQ(store_->Commit().code(), 0);
  EXPECT_EQ(used(), std::pair(0, 1));
  ASSERT_EQ(store_->Sync().code(), 0);
  EXPECT_EQ(used(), std::pair(0, 0));
  EXPECT_EQ(hierarchy_.dirty_share(), 0);
}

}  // namespace
}  // namespace tierfs::placement
