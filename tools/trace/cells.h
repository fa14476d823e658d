#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "tools/trace/lines.h"

namespace tierfs::trace {

// Cuts CSV rows into cells, without their quotes and the white space outside those.
class Cells {
 public:
  explicit Cells(char separator) : separator_(separator) {}

  // Cuts the row that starts with `line`. A quoted cell that holds a line end goes on in `more`, if there is
  // one. The cells are valid until the next row or line.
  Result<> Cut(std::string_view line, Lines* more);

  [[nodiscard]] const std::vector<std::string_view>& all() const { return cells_; }
  [[nodiscard]] char separator() const { return separator_; }
  // How many there are, less the empty ones at the end.
  [[nodiscard]] size_t CountFilled() const;

 private:
  void CutPlain(std::string_view line);
  Result<> CutQuoted(std::string_view line, Lines* more);
  // Moves the rest of a quoted cell from `line` to `unquoted_`.
  Result<> TakeQuoted(std::string_view& line, Lines* more);

  char separator_;
  std::vector<std::string_view> cells_;
  std::string unquoted_;
  std::vector<size_t> ends_;  // Of the cells in `unquoted_`.
  size_t row_bytes_ = 0;
};

}  // namespace tierfs::trace
