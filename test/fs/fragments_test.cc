// A file that is written in very many small pieces.

#include "metad/layout/layout.h"
#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

TEST_F(CoreTest, FragmentsOnADiskAreLandedAndEvictedInAFewReads) {
  options().tiers.erase(options().tiers.begin());
  Must(Start());
  std::string data = Noise(kSegment);
  const auto scatter = [&](size_t first) {
    const Handle file = Must(files().Open("f", O_WRONLY | O_CREAT, 0644));
    for (size_t at = first; at < data.size(); at += 4) Must(files().Write(file, at, data.substr(at, 1)));
    Must(files().Close(file));
  };
  for (size_t at = 0; at < data.size(); at += 2) data[at] = 0;
  scatter(3);
  {
    const Fault reads(disk_dir(), Fault::Calls::kReads, Fault::kOnlyCounted);
    Must(Drain());
    EXPECT_GT(reads.hits(), 0);
    EXPECT_LE(reads.hits(), 4 * metad::kBlocksPerSegment);
  }
  scatter(1);
  const Fault reads(disk_dir(), Fault::Calls::kReads, Fault::kOnlyCounted);
  const fs::StageRequest evict{.action = fs::StageRequest::Action::kEvict, .paths = {"f"}};
  EXPECT_EQ(Must(volume().Stage(evict, {})).bytes, kSegment / 4);
  EXPECT_LE(reads.hits(), 4 * metad::kBlocksPerSegment);
  EXPECT_TRUE(SameBytes(Served("f"), data));
}

}  // namespace
}  // namespace tierfs::test
