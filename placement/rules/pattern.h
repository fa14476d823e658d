#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "base/result.h"

namespace tierfs::placement {

// A pattern as in .gitignore. Cheap to copy.
class Pattern {
 public:
  // Matches nothing.
  Pattern() = default;
  // EINVAL, with the cause and the remedy, if it is malformed.
  static Result<Pattern> Parse(std::string_view text);

  // Whether it matches `path`, which is relative to the mount, or a directory that leads to it.
  [[nodiscard]] bool Matches(std::string_view path, bool is_directory) const;
  // As it was written.
  [[nodiscard]] std::string_view text() const;

 private:
  struct Parsed;
  std::shared_ptr<const Parsed> parsed_;
};

}  // namespace tierfs::placement
