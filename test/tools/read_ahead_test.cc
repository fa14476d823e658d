#include "tools/trace/read_ahead.h"

#include "test/tools/traces.h"

namespace tierfs::test {
namespace {

std::string PathOf(uint64_t row, size_t padding) {
  return fmt::format("{}{}", std::string(padding, 'p'), row);
}

std::unique_ptr<trace::Reader> Ahead(const TempDir& folder, uint64_t rows, size_t padding,
                                     std::string_view tail) {
  std::string text = "time,op,path,offset,size\n";
  for (uint64_t row = 0; row < rows; ++row)
    text += fmt::format("{0},read,{1},{0},1\n", row, PathOf(row, padding));
  WriteFile(folder / "t.csv", text.append(tail));
  return trace::ReadAhead(*trace::Reader::Open(folder / "t.csv"));
}

void ExpectRows(trace::Reader& reader, uint64_t rows, size_t padding) {
  trace::Access access;
  for (uint64_t row = 0; row < rows; ++row) {
    const Result<bool> got = reader.Next(access);
    ASSERT_TRUE(got && *got) << row;
    ASSERT_EQ(access.offset, row);
    ASSERT_EQ(access.path, PathOf(row, padding));
    ASSERT_EQ(reader.line(), row + 2);
  }
}

TEST(ConcurrentReadAhead, GivesEveryRowOnceAndThenStaysAtTheEnd) {
  const std::vector<std::pair<uint64_t, size_t>> shapes = {
      {0, 0}, {1, 0}, {8192, 0}, {20000, 0}, {900, 4000}};
  for (const auto& [rows, padding] : shapes) {
    const TempDir folder(TempDir::kMemory);
    const auto reader = Ahead(folder, rows, padding, "");
    ExpectRows(*reader, rows, padding);
    trace::Access access;
    for (int turn = 0; turn < 2; ++turn) {
      const Result<bool> got = reader->Next(access);
      EXPECT_TRUE(got && !*got) << rows;
    }
  }
}

TEST(ConcurrentReadAhead, GivesTheRowsBeforeABadOneAndThenItsError) {
  const TempDir folder(TempDir::kMemory);
  const auto reader = Ahead(folder, 10000, 0, "1,read,a,x,1\n2,read,a,0,1\n");
  ExpectRows(*reader, 10000, 0);
  trace::Access access;
  const Result<bool> got = reader->Next(access);
  ASSERT_EQ(got.code(), EINVAL);
  EXPECT_THAT(got.error().Message(), testing::HasSubstr("line 10002"));
}

TEST(ConcurrentReadAhead, MayBeDroppedWhileItReads) {
  const TempDir folder(TempDir::kMemory);
  ExpectRows(*Ahead(folder, 30000, 0, ""), 1, 0);
}

}  // namespace
}  // namespace tierfs::test
