#include "tools/emulator/processor.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <string>

namespace tierfs::fs::emulator {
namespace {

int AllowedProcessors() {
  cpu_set_t allowed{};
  sched_getaffinity(0, sizeof allowed, &allowed);
  return CPU_COUNT(&allowed);
}

TEST(Processor, IsFoundWhateverTheProgramIsCalled) {
  std::string stat = "1 (a) b) c)";
  for (int field = 3; field <= 52; ++field) stat += " " + std::to_string(field);
  EXPECT_EQ(ParseProcessor(stat), 39);
  EXPECT_EQ(ParseProcessor("1 (cut) S 0"), std::nullopt);
  EXPECT_EQ(ParseProcessor(""), std::nullopt);
}

TEST(Processor, AThreadStaysOnOneOnlyForTheScope) {
  const int before = AllowedProcessors();
  {
    const OnProcessorOf own(gettid());
    EXPECT_EQ(AllowedProcessors(), 1);
  }
  EXPECT_EQ(AllowedProcessors(), before);
}

}  // namespace
}  // namespace tierfs::fs::emulator
