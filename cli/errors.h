#pragma once

#include <fmt/core.h>

#include <string_view>

#include "base/result.h"

// How commands fail, and what they say.

namespace tierfs::cli {

inline constexpr int kExitDone = 0;
inline constexpr int kExitFailed = 1;
inline constexpr int kExitUsage = 2;
inline constexpr int kExitNotLanded = 75;

// An explained error. `code` is kWrongUsage, kNotLanded, or any other errno for a plain failure.
inline constexpr int kWrongUsage = EINVAL;
inline constexpr int kNotLanded = EINPROGRESS;
template <typename... Args>
Error Fail(int code, fmt::format_string<Args...> format, Args&&... args) {
  return Explained(code, fmt::format(format, std::forward<Args>(args)...));
}

// "where: message", with the same exit status.
Error At(std::string_view where, const Error& error);

// The words for an errno.
std::string Cause(int code);

int ExitStatusOf(const Error& error);

// Writes "tierfs: " and one printable line to standard error.
void SayLine(std::string_view line);
template <typename... Args>
void Say(fmt::format_string<Args...> format, Args&&... args) {
  SayLine(fmt::format(format, std::forward<Args>(args)...));
}

// Says it and exits with its status, without waiting for any thread.
[[noreturn]] void Die(const Error& error);

// Writes to standard output, at once.
Result<> Print(std::string_view text);

}  // namespace tierfs::cli
