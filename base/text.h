#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"

// File names are bytes. These functions show them where text is expected.

namespace tierfs {

bool IsUtf8(std::string_view bytes);
// EINVAL, with the command that converts it, for a file that starts as one in UTF-16 or UTF-32 does.
Result<> RefuseWideText(std::string_view head);

// Valid UTF-8 on one line that cannot steer a terminal. Control characters, marks that reorder text and
// bytes that are not UTF-8 become \n, \t or \xNN. Applying it twice changes nothing more.
std::string Printable(std::string_view bytes);

// Valid UTF-8, for JSON. Only bytes that are not UTF-8 change: they become \xNN.
std::string ValidUtf8(std::string_view bytes);

// One printable word that bash, ksh and zsh read back as exactly these bytes.
std::string ShellQuote(std::string_view bytes);

// Without the white space around it, no-break spaces included.
std::string_view Trim(std::string_view text);
// Changes ASCII letters only, whatever the locale.
std::string Lowercase(std::string_view text);

// The pieces between separators, empty ones included. They point into `text`.
std::vector<std::string_view> Split(std::string_view text, char separator);

// "1 file", "2 files".
std::string Counted(uint64_t count, std::string_view noun);

// The candidate that takes the fewest edits to reach from `word`. Empty if there are no candidates.
std::string_view Nearest(std::string_view word, std::span<const std::string_view> candidates);

}  // namespace tierfs
