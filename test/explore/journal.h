#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "base/result.h"

namespace tierfs::test {

// What happened in the history of this process: as lines, and as one digest that also covers the schedule.
class Journal {
 public:
  // Prints each line as it comes, if `aloud`.
  explicit Journal(bool aloud) : aloud_(aloud) {}

  template <typename... Args>
  void Note(fmt::format_string<Args...> format, Args&&... args) {
    Write(fmt::format(format, std::forward<Args>(args)...));
  }
  void Mix(uint64_t number) { digest_ = (digest_ ^ number) * kMultiplier + (digest_ >> 29); }

  [[nodiscard]] bool aloud() const { return aloud_; }

  // These print the verdict, and end the process from any thread.
  [[noreturn]] void Pass() const;
  [[noreturn]] void Fail(std::string_view cause) const;
  void Check(const Result<>& result) const {
    if (!result) Fail(result.error().Message());
  }

 private:
  static constexpr uint64_t kMultiplier = 0x9E3779B97F4A7C15;

  void Write(const std::string& line);
  [[noreturn]] void End(int status) const;

  const bool aloud_;
  uint64_t digest_ = 0;
};

template <typename... Args>
Error Wrong(fmt::format_string<Args...> format, Args&&... args) {
  return Explained(EPROTO, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace tierfs::test
