#include "test/explore/journal.h"

#include <cstdio>
#include <cstdlib>

namespace tierfs::test {

void Journal::Write(const std::string& line) {
  Mix(std::hash<std::string>()(line));
  if (aloud_) fmt::print("{}\n", line);
}

void Journal::Pass() const { End(EXIT_SUCCESS); }

void Journal::Fail(std::string_view cause) const {
  fmt::print("FAILED: {}\n", cause);
  End(EXIT_FAILURE);
}

void Journal::End(int status) const {
  if (aloud_) fmt::print("digest {:016x}\n", digest_);
  std::fflush(stdout);
  std::_Exit(status);
}

}  // namespace tierfs::test
