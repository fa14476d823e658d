#include "fs/fuse/receiving/caller_info.h"

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <csignal>

namespace tierfs::fs::fuse {
namespace {

uint64_t Bit(unsigned signal) { return uint64_t{1} << (signal - 1); }

std::string Status(uint64_t pending, uint64_t caught, uint64_t blocked = 0) {
  return fmt::format("Name:\tShdPnd: 100\nSigPnd:\t0\nShdPnd:\t{:016x}\nSigBlk:\t{:016x}\nSigCgt:\t{:016x}\n",
                     pending, blocked, caught);
}

TEST(WantsToStop, NotForSignalsThatAProgramLivesThrough) {
  for (const unsigned signal : {SIGCHLD, SIGALRM, SIGPROF, SIGTERM, SIGUSR1}) {
    EXPECT_FALSE(WantsToStop(Status(Bit(signal), Bit(signal)))) << signal;
  }
  EXPECT_FALSE(WantsToStop(Status(Bit(SIGSTOP), 0)));
  EXPECT_FALSE(WantsToStop(Status(Bit(SIGINT), 0, Bit(SIGINT))));
  EXPECT_FALSE(WantsToStop(""));
}

TEST(WantsToStop, WhenKilledOrToldFromTheKeyboard) {
  for (const unsigned signal : {SIGKILL, SIGTERM, SIGABRT}) EXPECT_TRUE(WantsToStop(Status(Bit(signal), 0)));
  for (const unsigned signal : {SIGINT, SIGQUIT}) EXPECT_TRUE(WantsToStop(Status(Bit(signal), Bit(signal))));
}

}  // namespace
}  // namespace tierfs::fs::fuse
