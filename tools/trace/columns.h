#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"

namespace tierfs::trace {

// The parts of an access. The last two may be missing.
enum Field : uint8_t { kTime, kOp, kPath, kOffset, kSize, kDuration, kThread };
inline constexpr std::array<std::string_view, 7> kFieldNames = {"time", "op",       "path",  "offset",
                                                                "size", "duration", "thread"};

inline constexpr uint64_t kSecondNanoseconds = 1'000'000'000;

// What a word in the op column stands for.
enum class Verb : uint8_t { kRead, kWrite, kSkip };

// Where a CSV trace has each field: the value of --columns, which docs/traces.md describes.
struct Columns {
  struct Source {
    // Header names, or positions from 1. Only a path is made of several, and a constant has none.
    std::vector<std::string> columns;
    std::string constant;
    uint64_t unit = 1;  // In bytes or nanoseconds.
    bool optional = false;
  };

  // An empty `text` gives tierfs's own columns.
  static Result<Columns> Parse(std::string_view text);

  // Nothing for an unknown word.
  [[nodiscard]] std::optional<Verb> VerbOf(std::string_view word) const;

  std::array<Source, kFieldNames.size()> sources;
  std::vector<std::pair<std::string, Verb>> words;  // In lower case.
  bool foreign = false;                             // Whether --columns was given.
};

}  // namespace tierfs::trace
