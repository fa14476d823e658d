#pragma once

#include <string>
#include <string_view>

// A path as a CSV cell. One that a spreadsheet would take for a formula, a number or a date, or whose bytes
// it would change, gets "./" in front, which names the same file. After that prefix, and only there, \xNN
// stands for a byte.

namespace tierfs::trace {

// Valid UTF-8, in quotes if it needs them. `path` is relative, and does not start with "./".
std::string PathToCell(std::string_view path);

// `cell` has lost its quotes. The result points into it or into `storage`.
std::string_view PathFromCell(std::string_view cell, std::string& storage);

}  // namespace tierfs::trace
