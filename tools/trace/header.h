#pragma once

#include <array>
#include <string>
#include <vector>

#include "base/result.h"
#include "tools/trace/columns.h"
#include "tools/trace/lines.h"

namespace tierfs::trace {

// The shape of one CSV file.
struct Header {
  char separator = ',';
  // For each field, its cells in a row. None if it is constant or missing.
  std::array<std::vector<size_t>, kFieldNames.size()> cells;
  std::vector<std::string> names;  // In lower case. Empty if the file has no header.
};

// Reads past titles and the header, so that the next line is the first row.
Result<Header> FindHeader(Lines& lines, const Columns& columns);

// The cells of a header, as Header::names holds them.
std::vector<std::string> AsNames(const std::vector<std::string_view>& cells);

}  // namespace tierfs::trace
