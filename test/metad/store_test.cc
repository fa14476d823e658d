#include "metad/store/store.h"

#include <gtest/gtest.h>

#include <future>

#include "metad/store/records.h"
#include "test/support/temp_dir.h"

namespace tierfs::metad {
namespace {

using Access = Store::Access;

class StoreTest : public testing::Test {
 protected:
  Result<std::unique_ptr<Store>> Open(Access access) { return Store::Open(folder_, access); }

  Store::Ticket Put(const std::string& key, std::optional<std::string> value) {
    return store_->Stage({{{key, std::move(value)}}});
  }

  static std::string Get(Store& store, const std::string& key) { return store.Get(key)->value_or("(none)"); }
  // What a daemon that started after this one's death would find.
  std::string OnDisk(const std::string& key) { return Get(**Open(Access::kReadOnly), key); }

  std::string Scan(const std::string& prefix) {
    std::string values;
    const auto visit = [&](std::string_view, std::string_view value) -> Result<> {
      values += value;
      return {};
    };
    EXPECT_EQ(store_->Scan(prefix, visit).code(), 0);
    return values;
  }

  test::TempDir state_;
  test::Path folder_ = state_ / "records";
  std::unique_ptr<Store> store_ = *Open(Access::kReadWrite);
};

TEST_F(StoreTest, AStagedRowIsSeenAtOnceAndStoredAtTheCommit) {
  ASSERT_EQ(store_->Commit().code(), 0);  // Until its first commit, a new store has nothing to read.
  const Store::Ticket ticket = Put("key", "value");
  EXPECT_EQ(Get(*store_, "key"), "value");
  EXPECT_LT(store_->committed(), ticket);
  EXPECT_EQ(OnDisk("key"), "(none)");

  ASSERT_EQ(store_->Commit().code(), 0);
  EXPECT_EQ(store_->committed(), ticket);
  EXPECT_LT(store_->synced(), ticket);
  EXPECT_EQ(OnDisk("key"), "value");

  const Store::Ticket erased = Put("key", std::nullopt);
  EXPECT_EQ(Get(*store_, "key"), "(none)");
  EXPECT_EQ(OnDisk("key"), "value");
  ASSERT_EQ(store_->Sync().code(), 0);
  EXPECT_EQ(store_->synced(), erased);
  EXPECT_EQ(OnDisk("key"), "(none)");
}

TEST_F(StoreTest, CommitSoonWithNoSyncInSightCommitsAtOnce) {
  ASSERT_EQ(store_->Sync().code(), 0);
  Put("key", "value");
  ASSERT_EQ(store_->CommitSoon().code(), 0);
  EXPECT_EQ(OnDisk("key"), "value");
}

TEST_F(StoreTest, ConcurrentWritersSeeTheirOwnRowsAndLeaveNoneStaged) {
  const auto work = [this](uint64_t thread) {
    Store::Ticket ticket = 0;
    for (uint64_t turn = 0; turn < 300; ++turn) {
      const std::string value = std::to_string(turn);
      ticket = Put(Key(Table::kLayout, thread, 0), value);
      EXPECT_EQ(
          turn % 2 == 0 ? Get(*store_, Key(Table::kLayout, thread, 0)) : Scan(Key(Table::kLayout, thread)),
          value);
      const bool syncs = (turn + thread) % 3 == 0;
      EXPECT_EQ((syncs ? store_->Sync() : store_->CommitSoon()).code(), 0);
      EXPECT_TRUE(!syncs || store_->synced() >= ticket);
    }
    return ticket;
  };
  std::vector<std::future<Store::Ticket>> threads;
  threads.reserve(6);
  for (uint64_t thread = 0; thread < 6; ++thread)
    threads.push_back(std::async(std::launch::async, work, thread));
  Store::Ticket last = 0;
  for (auto& thread : threads) last = std::max(last, thread.get());
  EXPECT_EQ(store_->committed(), last);
}

TEST_F(StoreTest, StagedRowsAreBounded) {
  const Store::Ticket first = Put("first", "value");
  for (uint64_t row = 0; row < 10'000; ++row) Put(Key(Table::kPending, row), "");
  EXPECT_GE(store_->committed(), first);
  EXPECT_EQ(OnDisk("first"), "value");
}

TEST_F(StoreTest, ClosingKeepsTheLastWordOnEachRow) {
  Put("key", "old");
  Put("key", "new");
  Put("empty", "");
  store_.reset();
  store_ = *Open(Access::kReadWrite);
  EXPECT_EQ(Get(*store_, "key"), "new");
  EXPECT_EQ(Get(*store_, "empty"), "");
}

TEST_F(StoreTest, AScanSeesStagedRowsOfItsPrefixInOrder) {
  Put("b\xff\xff", "3");
  Put("b\xff", "1");
  Put("b\xff"
      "a",
      "2");
  Put("b\xfe", "<");
  Put("c", ">");
  EXPECT_EQ(Scan("b\xff"), "123");
  Put("b\xff"
      "a",
      std::nullopt);
  EXPECT_EQ(Scan("b"), "<13");
  const auto refuse = [](std::string_view, std::string_view) -> Result<> { return Error{EDOM}; };
  EXPECT_EQ(store_->Scan("b", refuse).code(), EDOM);
}

TEST_F(StoreTest, EraseAllTakesOnlyItsPrefix) {
  for (const char* key : {"ba", "bb", "bb1", "bc"}) Put(key, key);
  ASSERT_EQ(store_->EraseAll("bb").code(), 0);
  EXPECT_EQ(Scan("b"), "babc");
}

TEST_F(StoreTest, HasOneWriter) {
  const auto second = Open(Access::kReadWrite);
  ASSERT_EQ(second.code(), EBUSY);
  EXPECT_NE(second.error().Message().find(state_.path().string()), std::string::npos);
  store_.reset();
  EXPECT_EQ(Open(Access::kReadWrite).code(), 0);
}

TEST_F(StoreTest, ANewerFormatIsRefusedAndLeftAsItIs) {
  Put(VolumeKey("format"), Encode(kFormatVersion + 1));
  store_.reset();
  EXPECT_EQ(Open(Access::kReadWrite).code(), EINVAL);
  EXPECT_EQ(Open(Access::kReadOnly).code(), EINVAL);
}

TEST_F(StoreTest, CommitsNothingAfterAFailure) {
  const Store::Ticket ticket = Put("key", "value");
  store_->Fail(Error{EBADMSG});
  EXPECT_EQ(store_->Commit().code(), EIO);
  EXPECT_EQ(store_->Sync().code(), EIO);
  EXPECT_LT(store_->committed(), ticket);
  store_.reset();
  EXPECT_EQ(Get(**Open(Access::kReadWrite), "key"), "(none)");
}

TEST_F(StoreTest, DestroyLeavesNothingAndAReaderMakesNothing) {
  store_.reset();
  ASSERT_EQ(Store::Destroy(folder_).code(), 0);
  EXPECT_EQ(Open(Access::kReadOnly).code(), ENOENT);
  EXPECT_TRUE(std::filesystem::is_empty(state_.path()));
}

}  // namespace
}  // namespace tierfs::metad
