#include "metad/layout/heat.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <random>
#include <vector>

namespace tierfs::metad {
namespace {

constexpr uint32_t kSegment = 1 << 20;

double DirectSum(const std::vector<Moment>& references, Moment now) {
  const double count = std::min<double>(references.size(), 64);
  double sum = 0;
  for (const Moment at : references) sum += std::pow(0.5, (now - at) / Heat::kStepSeconds / count);
  return sum;
}

TEST(Heat, IsTheDirectSumAtPowersOfTwoAndWithinAFifthBetween) {
  for (unsigned seed = 0; seed < 300; ++seed) {
    std::mt19937 random(seed);
    // From a tight loop to a visit every few hours, steady or in bursts.
    std::exponential_distribution<double> gap(std::pow(10.0, 2.0 - (seed % 7)));
    std::vector<Moment> references;
    Heat heat;
    Moment now = 1.8e9;
    while (references.size() < 200) {
      now += seed % 2 == 0 || random() % 8 == 0 ? gap(random) : 0.001;
      heat.AddReference(now);
      references.push_back(now);
      const bool exact = std::has_single_bit(references.size()) || references.size() > 64;
      for (const double later : {0.0, 7.0, 300.0}) {
        ASSERT_NEAR(heat.Score(now + later) / DirectSum(references, now + later), 1, exact ? 1e-4 : 0.2)
            << "seed " << seed << ", " << references.size() << " references";
      }
    }
  }
}

TEST(Heat, CoolsWhenItsWeightedScoreIsAHalf) {
  Heat heat;
  for (const Moment at : {100.0, 103.0, 150.0}) heat.AddReference(at);
  EXPECT_NEAR(heat.Score(heat.CoolsAt()), 0.5, 1e-9);
  EXPECT_NEAR(4 * heat.Score(heat.CoolsAt(4)), 0.5, 1e-9);
}

TEST(Heat, OnePassIsOneReferenceWhateverItsRequests) {
  for (const uint32_t size : {4096U, 131072U, kSegment}) {
    Heat heat;
    for (uint32_t pass = 1; pass <= 3; ++pass) {
      for (uint32_t offset = 0; offset < kSegment; offset += size) heat.Touch(5, offset, size, kSegment);
      EXPECT_EQ(heat.references, pass) << size;
    }
  }
}

TEST(Heat, ARepeatedRequestOrAPauseIsANewReference) {
  Heat heat;
  EXPECT_TRUE(heat.Touch(5, 8192, 4096, kSegment));
  EXPECT_TRUE(heat.Touch(5, 8192, 4096, kSegment));
  EXPECT_FALSE(heat.Touch(5.5, 0, 4096, kSegment));
  EXPECT_TRUE(heat.Touch(7, 16384, 4096, kSegment));
}

TEST(Heat, AClockThatGoesBackHeatsNothing) {
  Heat heat;
  heat.AddReference(1e6);
  EXPECT_EQ(heat.Score(0), 1);
  heat.AddReference(0);
  EXPECT_EQ(heat.Score(0), 2);
}

}  // namespace
}  // namespace tierfs::metad
