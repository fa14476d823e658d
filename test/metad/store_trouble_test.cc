// A store whose folder is deleted, or whose disk is full.

#include <gtest/gtest.h>
#include <sys/mount.h>

#include <future>

#include "metad/store/records.h"
#include "metad/store/store.h"
#include "test/support/eventually.h"
#include "test/support/process.h"

namespace tierfs::metad {
namespace {

class TroubledStore : public testing::Test {
 protected:
  // Enough for RocksDB to make new logs and tables.
  static constexpr uint64_t kManyRows = 400;

  Result<> OpenStore() {
    store_.reset();
    store_ = TRY(Store::Open(folder_, Store::Access::kReadWrite));
    return {};
  }

  static std::string ValueOf(uint64_t row) { return std::to_string(row) + std::string(64 * kKiB, 'x'); }

  Result<> AddRow() {
    store_->Stage({{{Key(Table::kLayout, rows_, 0), ValueOf(rows_)}}});
    ++rows_;
    return store_->Commit();
  }

  Result<> AddRows(uint64_t count) {
    while (count-- > 0) TRY(AddRow());
    return store_->Sync();
  }

  static uint64_t CountRightRows(Store& store) {
    uint64_t right = 0;
    const auto count = [&](std::string_view, std::string_view value) -> Result<> {
      if (value == ValueOf(right)) ++right;
      return {};
    };
    EXPECT_EQ(store.Scan(Key(Table::kLayout), count).code(), 0);
    return right;
  }

  const test::TempDir top_;
  const test::Path disk_ = top_.Folder("disk");
  const test::Path folder_ = top_.Folder("disk/state") / "records";
  std::unique_ptr<Store> store_;
  uint64_t rows_ = 0;
};

TEST_F(TroubledStore, ADeletedOneGoesOnAndIsPutBackWhole) {
  ASSERT_EQ(OpenStore().code(), 0);
  ASSERT_EQ(AddRows(kManyRows).code(), 0);
  ASSERT_EQ(OpenStore().code(), 0);
  EXPECT_TRUE(store_->Intact());
  remove_all(folder_.parent_path());
  EXPECT_FALSE(store_->Intact());
  ASSERT_EQ(AddRows(3 * kManyRows).code(), 0);
  EXPECT_EQ(CountRightRows(*store_), rows_);

  ASSERT_TRUE(test::Eventually([&] { return store_->PutBack() && store_->Intact(); }));
  ASSERT_EQ(AddRows(kManyRows).code(), 0);
  ASSERT_EQ(OpenStore().code(), 0);
  EXPECT_EQ(CountRightRows(*store_), rows_);
}

class StoreOnASmallDisk : public TroubledStore {
 protected:
  void SetUp() override {
    if (mount("small", disk_.c_str(), "tmpfs", 0, "size=160m") != 0)
      GTEST_SKIP() << "a small disk needs root";
    create_directory(folder_.parent_path());
    ASSERT_EQ(OpenStore().code(), 0);
  }

  void FillDisk() const { test::RunShell("cat /dev/zero >>filler", disk_); }

  // Returns how many rows are committed.
  uint64_t AddRowsUntilRefused() {
    Result<> added;
    while (added && rows_ < 10 * kManyRows) added = AddRow();
    EXPECT_EQ(added.code(), ENOSPC);
    return rows_ - 1;
  }
};

TEST_F(StoreOnASmallDisk, ItLivesOnItsReserveThenKeepsRowsStagedAndGoesOnWhenThereIsRoom) {
  for (int round = 0; round < 2; ++round) {
    FillDisk();
    ASSERT_EQ(AddRows(2).code(), 0);
    EXPECT_EQ(store_->CheckRoom().code(), ENOSPC);
    AddRowsUntilRefused();
    EXPECT_EQ(AddRow().code(), ENOSPC);
    EXPECT_EQ(store_->Sync().code(), ENOSPC);
    EXPECT_EQ(CountRightRows(*store_), rows_);

    remove(disk_ / "filler");
    ASSERT_TRUE(test::Eventually([&] { return store_->CheckRoom().ok(); }));
    ASSERT_EQ(AddRows(kManyRows / 4).code(), 0);
    ASSERT_EQ(OpenStore().code(), 0);
    EXPECT_EQ(CountRightRows(*store_), rows_);
  }
}

TEST_F(StoreOnASmallDisk, ConcurrentlyWithAFullDiskAChangeIsRefusedOrWaitsForRoom) {
  FillDisk();
  while (store_->AdmitChange()) ASSERT_EQ(AddRow().code(), 0);
  EXPECT_GT(rows_, 64) << "the reserve was of no use";
  EXPECT_EQ(store_->AdmitChange().code(), ENOSPC);

  // This one was admitted, and then the rest of the reserve went to others.
  AddRowsUntilRefused();
  const Store::Ticket change = store_->Stage({});
  std::future<Result<>> committed = std::async(std::launch::async, [&] { return store_->CommitChange(); });
  EXPECT_EQ(committed.wait_for(std::chrono::milliseconds(200)), std::future_status::timeout);
  remove(disk_ / "filler");
  EXPECT_EQ(committed.get().code(), 0);
  EXPECT_GE(store_->committed(), change);
  EXPECT_TRUE(test::Eventually([&] { return store_->AdmitChange().ok(); }));
}

TEST_F(StoreOnASmallDisk, ClosingAndOpeningOnAFullDiskKeepEveryCommittedRow) {
  ASSERT_EQ(AddRows(kManyRows / 4).code(), 0);
  FillDisk();
  const uint64_t committed = AddRowsUntilRefused();
  store_.reset();
  FillDisk();
  // Each try fails a little later.
  for (uint64_t step = 4 * kKiB; !OpenStore(); step *= 2) {
    ASSERT_EQ(OpenStore().code(), ENOSPC);
    resize_file(disk_ / "filler", file_size(disk_ / "filler") - step);
  }
  EXPECT_GE(CountRightRows(*store_), committed);
}

}  // namespace
}  // namespace tierfs::metad
