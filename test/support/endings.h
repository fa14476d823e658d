#pragma once

#include "test/support/mounted_test.h"

// Putting a command together, and checking how it ended.

namespace tierfs::test {

inline constexpr int kFailed = 1;
inline constexpr int kWrongUsage = 2;
inline constexpr int kNotLanded = 75;

Words operator+(Words first, const Words& second);

// It ended with `status`, and its standard error holds each of `phrases`.
testing::AssertionResult Ended(const Outcome& outcome, int status, const Words& phrases = {});
// The same, in exactly one line.
testing::AssertionResult Refused(const Outcome& outcome, int status, const Words& phrases);

}  // namespace tierfs::test
