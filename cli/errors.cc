#include "cli/errors.h"

#include <unistd.h>

#include <cstdio>

#include "base/text.h"

namespace tierfs::cli {

Error At(std::string_view where, const Error& error) {
  return Fail(error.code == kWrongUsage && !error.explained ? EIO : error.code, "{}: {}", where,
              error.Message());
}

std::string Cause(int code) { return Error{.code = code}.Message(); }

int ExitStatusOf(const Error& error) {
  if (error.explained && error.code == kWrongUsage) return kExitUsage;
  if (error.explained && error.code == kNotLanded) return kExitNotLanded;
  return kExitFailed;
}

void SayLine(std::string_view line) { std::fputs(("tierfs: " + Printable(line) + '\n').c_str(), stderr); }

void Die(const Error& error) {
  SayLine(error.Message());
  _exit(ExitStatusOf(error));
}

Result<> Print(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    return Errno("cannot write to standard output");
  }
  return {};
}

}  // namespace tierfs::cli
