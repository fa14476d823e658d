#pragma once

#include <string>

#include "cli/commands/commands.h"

// The man page and the shells' completions. They are made from the tables of commands and options, so that
// they cannot disagree with the program.

namespace tierfs::cli {

std::string ManPage();
std::string BashCompletion();
std::string ZshCompletion();

}  // namespace tierfs::cli
