#include "metad/store/row_windows.h"

#include <gtest/gtest.h>

#include <map>
#include <random>

#include "metad/store/keys.h"
#include "metad/store/store.h"
#include "test/support/temp_dir.h"

namespace tierfs::metad {
namespace {

constexpr uint64_t kManyRows = 100'000;

struct Reads {
  uint64_t gets = 0;
  uint64_t seeks = 0;
  uint64_t rows = 0;
};

// What a table of kManyRows would be asked.
Reads ReadsFor(const std::function<uint64_t(uint64_t turn)>& number_at) {
  RowWindows windows;
  Reads reads;
  for (uint64_t turn = 0; turn < kManyRows; ++turn) {
    const uint64_t number = number_at(turn);
    const std::string key = Key(Table::kInode, number);
    if (windows.Find(key, key + '\0')) continue;
    const size_t count = windows.RowsToRead(key);
    ++(count == 0 ? reads.gets : reads.seeks);
    reads.rows += count;
    if (count > 0) windows.Add(key, Key(Table::kInode, number + count), std::vector<RowWindows::Row>(count));
  }
  return reads;
}

TEST(RowWindows, WorkInOrderReadsEachRowOnceAndSeldomSeeks) {
  const Reads reads = ReadsFor([](uint64_t turn) { return (turn % 2 * kManyRows) + (turn / 2); });
  EXPECT_LT(reads.gets + reads.seeks, kManyRows / 100);
  EXPECT_LT(reads.rows, kManyRows + (kManyRows / 100));
}

TEST(RowWindows, WorkInManyDirectoriesAtOnceSeldomSeeks) {
  const Reads reads = ReadsFor([](uint64_t turn) { return (turn % 66 * kManyRows) + (turn / 66); });
  EXPECT_LT(reads.gets + reads.seeks, kManyRows / 25);
}

TEST(RowWindows, ScatteredWorkReadsFewRowsInVain) {
  std::mt19937_64 random(1);
  const Reads reads = ReadsFor([&](uint64_t) { return random() % kManyRows; });
  EXPECT_LT(reads.seeks, kManyRows / 50);
  EXPECT_LT(reads.rows, kManyRows / 4);
}

TEST(RowWindows, ASweepThatReadsOnSeesWhatIsWrittenAheadOfIt) {
  constexpr uint64_t kFiles = 3000;
  const test::TempDir state;
  const std::unique_ptr<Store> store = *Store::Open(state / "records", Store::Access::kReadWrite);
  std::vector<std::optional<std::string>> model(2 * kFiles, "old");
  for (uint64_t file = 0; file < model.size(); ++file) store->Stage({{{Key(Table::kInode, file), "old"}}});
  ASSERT_EQ(store->Commit().code(), 0);
  for (uint64_t file = 0; file < kFiles; ++file) {
    const std::string key = Key(Table::kInode, file);
    ASSERT_EQ(*store->Get(key), model[file]) << file;
    if (file % 500 != 499) continue;
    EXPECT_EQ(store->GuessKeyAfter(key), Key(Table::kInode, file + 1));
    for (uint64_t ahead = file + 1; ahead < file + 400; ahead += 7) {
      model[ahead] = ahead % 2 == 0 ? std::optional("new") : std::nullopt;
      store->Stage({{{Key(Table::kInode, ahead), model[ahead]}}});
    }
    ASSERT_EQ(store->Commit().code(), 0);
  }
  EXPECT_EQ(store->GuessKeyAfter(Key(Table::kInode, kFiles + 1000)), "");
}

// Sweeps make windows, and rows change within them and at their ends.
TEST(RowWindows, AStoreAnswersAsAMapDoesWhileItIsSwept) {
  constexpr uint64_t kFiles = 1500;
  const test::TempDir state;
  const std::unique_ptr<Store> store = *Store::Open(state / "records", Store::Access::kReadWrite);
  std::map<std::string, std::string> model;
  const auto change = [&](const std::string& key, const std::optional<std::string>& value) {
    store->Stage({{{key, value}}});
    model.erase(key);
    if (value) model[key] = *value;
  };
  std::mt19937_64 random(2);
  for (uint64_t turn = 0; turn < 12 * kFiles; ++turn) {
    const Table table = random() % 2 == 0 ? Table::kLayout : Table::kInode;
    const auto near = [&](uint64_t reach) { return (turn + (random() % reach)) % kFiles; };
    const std::string changed = random() % 2 == 0 ? Key(table, near(300)) : Key(table, near(3), random() % 2);
    const size_t bytes = random() % 500 == 0 ? RowWindows::kMostBytes : random() % 3;
    change(changed,
           random() % 3 == 0 ? std::nullopt : std::optional(std::to_string(turn).append(bytes, '.')));
    // More erased rows than a window is read through.
    for (uint64_t file = 0; turn % 4000 == 3999 && file < 600; ++file)
      change(Key(table, (turn + file) % kFiles), std::nullopt);

    const std::string key = Key(table, near(3));
    const auto row = model.find(key);
    ASSERT_EQ(*store->Get(key), row == model.end() ? std::nullopt : std::optional(row->second)) << turn;
    if (random() % 4 != 0) continue;
    std::map<std::string, std::string> scanned;
    const auto note = [&](std::string_view found, std::string_view value) -> Result<> {
      scanned.emplace(found, value);
      return {};
    };
    ASSERT_EQ(store->Scan(key, note).code(), 0);
    ASSERT_EQ(scanned, std::map(model.lower_bound(key), model.lower_bound(key + "\xff"))) << turn;
  }
}

}  // namespace
}  // namespace tierfs::metad
