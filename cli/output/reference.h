#pragma once

#include <span>
#include <string>
#include <string_view>

#include "base/result.h"
#include "cli/commands/commands.h"

// The man page and the shells' completions. They are made from the tables of commands and options, so that
// they cannot disagree with the program.

namespace tierfs::cli {

inline constexpr std::string_view kReferenceFlag = "--print";

// `tierfs --print man|bash|zsh`, given the words after the flag.
Result<int> PrintReference(std::span<const std::string> words);

std::string ManPage();
std::string BashCompletion();
std::string ZshCompletion();

}  // namespace tierfs::cli
