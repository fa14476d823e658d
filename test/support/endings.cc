#include "test/support/endings.h"

#include <algorithm>

namespace tierfs::test {

Words operator+(Words first, const Words& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

testing::AssertionResult Ended(const Outcome& outcome, int status, const Words& phrases) {
  if (outcome.timed_out || outcome.status != status) return testing::AssertionFailure() << outcome;
  for (const std::string& phrase : phrases) {
    if (outcome.err.find(phrase) == std::string::npos)
      return testing::AssertionFailure() << "no \"" << phrase << "\" with " << outcome;
  }
  return testing::AssertionSuccess();
}

testing::AssertionResult Refused(const Outcome& outcome, int status, const Words& phrases) {
  if (std::ranges::count(outcome.err, '\n') != 1)
    return testing::AssertionFailure() << "not one line: " << outcome;
  return Ended(outcome, status, phrases);
}

}  // namespace tierfs::test
