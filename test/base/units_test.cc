#include "base/units.h"

#include <gtest/gtest.h>

#include "base/bytes.h"

namespace tierfs {
namespace {

using namespace std::chrono_literals;

TEST(Units, SizesAreBinaryUnlessTheyEndInADecimalUnit) {
  const std::pair<const char*, uint64_t> cases[] = {{"0", 0},
                                                    {"512", 512},
                                                    {"7B", 7},
                                                    {"4k", 4096},
                                                    {"512M", 512 * kMiB},
                                                    {"1.5GiB", 1536 * kMiB},
                                                    {"2 gb", 2'000'000'000},
                                                    {"1kB", 1000},
                                                    {".5K", 512},
                                                    {" 3T\r\n", 3072 * kGiB},
                                                    {"1\u00A0Gi", kGiB},
                                                    {"0.1GB", 100'000'000}};
  for (const auto& [text, bytes] : cases) {
    const Result<uint64_t> parsed = ParseSize(text);
    ASSERT_TRUE(parsed) << text;
    EXPECT_EQ(*parsed, bytes) << text;
  }
}

TEST(Units, AnythingElseIsNotASize) {
  for (const char* text :
       {"", ".", "G", "-1G", "+1G", "1,5G", "1.2.3", "1e9", "0x10", "1 000", "4X", "1 k ki", "1GG", "nan",
        "16384P", "18446744073709551616", "999999999999999999999999999999999999999999"}) {
    EXPECT_EQ(ParseSize(text).code(), EINVAL) << text;
  }
  EXPECT_EQ(ParseSize("4\x1b[2J").error().Message(),
            R"("4\x1b[2J" is not a size; write it like 512M, 1.5GiB or 2GB)");
  EXPECT_EQ(ParseDuration("9999999h").error().Message(),
            R"("9999999h" is too large a time; write it like 500ms, 10s or 5m)");
}

TEST(Units, Rates) {
  EXPECT_EQ(*ParseRate("200MB/s"), 200'000'000);
  EXPECT_EQ(*ParseRate("1 GiB/S"), kGiB);
  EXPECT_EQ(*ParseRate("10gb/s"), 10'000'000'000);
  EXPECT_FALSE(ParseRate("10Gb/s"));
  EXPECT_FALSE(ParseRate("200MB/h"));
  EXPECT_FALSE(ParseRate("/s"));
}

TEST(Units, TimesAreExact) {
  EXPECT_EQ(*ParseDuration("20us"), 20us);
  EXPECT_EQ(*ParseDuration("20\u00B5s"), 20us);
  EXPECT_EQ(*ParseDuration("4.16ms"), 4160us);
  EXPECT_EQ(*ParseDuration("5M"), 5min);
  EXPECT_EQ(*ParseDuration("1.5 h"), 90min);
  EXPECT_EQ(*ParseDuration("30"), 30s);
  for (const char* text : {"", "s", "-1s", "1:30", "1m30s", "1G", "99999999d"})
    EXPECT_FALSE(ParseDuration(text)) << text;
}

TEST(Units, SizesForPeople) {
  EXPECT_EQ(FormatSize(1023), "1023 B");
  EXPECT_EQ(FormatSize(kKiB), "1 KiB");
  EXPECT_EQ(FormatSize(kMiB - 1), "1 MiB");
  EXPECT_EQ(FormatSize(1536 * kMiB), "1.5 GiB");
  EXPECT_EQ(FormatSize(UINT64_MAX), "16 EiB");
}

TEST(Units, TimesForPeople) {
  EXPECT_EQ(FormatDuration(-1s), "0s");
  EXPECT_EQ(FormatDuration(20us), "20us");
  EXPECT_EQ(FormatDuration(4160us), "4.16ms");
  EXPECT_EQ(FormatDuration(999'900us), "1s");
  EXPECT_EQ(FormatDuration(10s), "10s");
  EXPECT_EQ(FormatDuration(59'900ms), "1m 00s");
  EXPECT_EQ(FormatDuration(125s), "2m 05s");
  EXPECT_EQ(FormatDuration(61min), "1h 01m");
}

}  // namespace
}  // namespace tierfs
