#include "tiers/pool/compression.h"

#include <gtest/gtest.h>

#include "test/support/noise.h"

namespace tierfs::test {
namespace {

class CompressionTest : public testing::TestWithParam<tiers::Codec> {
 protected:
  static std::string Stored(std::string_view plain) {
    std::string stored(plain.size(), '\0');
    stored.resize(tiers::CompressOrCopy(GetParam(), plain, stored));
    return stored;
  }
};

TEST_P(CompressionTest, ShrinksWhatItCanAndCopiesTheRest) {
  for (const size_t size : {1, 2, 13, 4096, 65536}) {
    EXPECT_EQ(Stored(Noise(size)), Noise(size));
    const std::string stored = Stored(Prose(size));
    EXPECT_TRUE(size < 4096 || stored.size() < size / 3);
    std::string plain(size, '\0');
    EXPECT_TRUE(tiers::Expand(GetParam(), stored, plain));
    EXPECT_EQ(plain, Prose(size));
  }
}

TEST_P(CompressionTest, RefusesBytesThatDoNotFillTheBlockExactly) {
  const std::string stored = Stored(Prose(4096));
  for (const size_t size : {4095, 4097}) {
    std::string plain(size, '\0');
    EXPECT_FALSE(tiers::Expand(GetParam(), stored, plain));
  }
  std::string plain(4096, '\0');
  EXPECT_FALSE(tiers::Expand(GetParam(), std::string_view(stored).substr(0, stored.size() - 1), plain));
  EXPECT_FALSE(tiers::Expand(GetParam(), Noise(300), plain));
}

INSTANTIATE_TEST_SUITE_P(, CompressionTest, testing::Values(tiers::Codec::kLz4, tiers::Codec::kZstd));

}  // namespace
}  // namespace tierfs::test
