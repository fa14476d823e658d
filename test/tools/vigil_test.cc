#include "tools/emulator/vigil.h"

#include <gtest/gtest.h>
#include <sched.h>
#include <unistd.h>

#include "test/support/eventually.h"

namespace tierfs::fs::emulator {
namespace {

TEST(Vigil, LastsOnlyWhileRequestsCome) {
  cpu_set_t allowed{};
  ASSERT_EQ(sched_getaffinity(0, sizeof allowed, &allowed), 0);
  if (CPU_COUNT(&allowed) < 2) GTEST_SKIP() << "there is only one processor";
  Vigil vigil;
  EXPECT_FALSE(vigil.awake());
  EXPECT_TRUE(test::Eventually([&] {
    vigil.KeepFor(gettid(), Clock::Now());
    return vigil.awake();
  }));
  EXPECT_TRUE(test::Eventually([&] { return !vigil.awake(); }));
}

}  // namespace
}  // namespace tierfs::fs::emulator
