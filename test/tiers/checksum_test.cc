#include "tiers/pool/checksum.h"

#include <gtest/gtest.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "test/support/noise.h"

namespace tierfs::tiers {
namespace {

TEST(Checksum, OfNothingIsThePublishedValue) { EXPECT_EQ(Checksum({}), 0x2D06800538D394C2U); }

TEST(Checksum, AgreesWithBaselineXxh3AtEveryLengthClassAndAlignment) {
  const std::string data = test::Noise(kMiB + 1);
  for (const size_t size : {1, 8, 16, 128, 240, 241, 4096, 100'001, 1 << 20}) {
    for (const uint64_t seed : {0, 77}) {
      EXPECT_EQ(Checksum({data.data() + 1, size}, seed), XXH3_64bits_withSeed(data.data() + 1, size, seed))
          << size << " bytes, seed " << seed;
    }
  }
}

}  // namespace
}  // namespace tierfs::tiers
