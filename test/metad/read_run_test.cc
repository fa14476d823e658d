#include "metad/layout/read_run.h"

#include <gtest/gtest.h>

#include <functional>

namespace tierfs::metad {
namespace {

// After 100 reads of 1 MiB, each from the MiB that `where` gives.
bool Streams(const std::function<uint64_t(uint64_t)>& where) {
  ReadRun run;
  for (uint64_t turn = 0; turn < 100; ++turn)
    run.Note(Range{0, kMiB}.Shifted(where(turn) * kMiB), 100 * kMiB);
  return run.streaming();
}

TEST(ReadRun, OnlyALongDenseForwardRunIsAStream) {
  EXPECT_TRUE(Streams([](uint64_t turn) { return 500 + turn; }));
  EXPECT_TRUE(Streams([](uint64_t turn) { return turn ^ 3U; }));
  EXPECT_FALSE(Streams([](uint64_t turn) { return 100 - turn; }));
  EXPECT_FALSE(Streams([](uint64_t turn) { return 2 * turn; }));
  EXPECT_FALSE(Streams([](uint64_t turn) { return turn * 377 % 1000; }));
  for (const uint64_t file_mebibytes : {8, 32, 40})
    EXPECT_FALSE(Streams([&](uint64_t turn) { return turn * 7 % file_mebibytes; })) << file_mebibytes;
  EXPECT_FALSE(Streams([](uint64_t turn) { return turn < 90 ? turn : turn - 90; }));
}

TEST(ReadRun, FromTheStartOfALargeFileAShortRunIsAStream) {
  const auto streams = [](uint64_t first, uint64_t count, uint64_t file_bytes) {
    ReadRun run;
    for (uint64_t at = first; at < first + count; ++at) run.Note({at * kMiB, (at + 1) * kMiB}, file_bytes);
    return run.streaming();
  };
  EXPECT_TRUE(streams(0, 4, kGiB));
  EXPECT_FALSE(streams(0, 3, kGiB));
  EXPECT_FALSE(streams(1, 4, kGiB));
  EXPECT_FALSE(streams(0, 4, 100 * kMiB));
}

}  // namespace
}  // namespace tierfs::metad
