#pragma once

#include <fmt/core.h>

#include <string>
#include <string_view>

#include "base/result.h"
#include "base/text.h"

namespace tierfs::trace {

// An error for which the trace's contents or the user's options are at fault.
template <typename... Args>
Error Refusal(fmt::format_string<Args...> format, Args&&... args) {
  return Explained(EINVAL, fmt::format(format, std::forward<Args>(args)...));
}

// A piece of the input, quoted and short enough for a message.
inline std::string Shown(std::string_view text) {
  constexpr size_t kLongest = 60;
  return fmt::format("\"{}{}\"", Printable(text.substr(0, kLongest)), text.size() > kLongest ? "..." : "");
}

}  // namespace tierfs::trace
