#pragma once

#include <csv.h>

#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "tools/trace/lines.h"

namespace tierfs::trace {

// Cuts CSV rows into cells with libcsv, without their quotes and the white space outside those.
class Cells {
 public:
  explicit Cells(char separator);
  Cells(const Cells&) = delete;
  Cells& operator=(const Cells&) = delete;
  ~Cells() { csv_free(&parser_); }

  // Cuts the row that starts with `line`. A quoted cell that holds a line end goes on in `more`, if there is
  // one. There is at least one cell, and they are valid until the next row. No row may follow a failure.
  Result<> Cut(std::string_view line, Lines* more);

  [[nodiscard]] const std::vector<std::string_view>& all() const { return cells_; }
  [[nodiscard]] char separator() const { return static_cast<char>(parser_.delim_char); }
  // How many there are, less the empty ones at the end.
  [[nodiscard]] size_t CountFilled() const;

 private:
  Result<> Parse(std::string_view text);
  static void Add(void* bytes, size_t size, void* self);

  csv_parser parser_{};
  std::string text_;  // Of `cells_`. It has room for the longest row, and so never moves.
  std::vector<std::string_view> cells_;
};

}  // namespace tierfs::trace
