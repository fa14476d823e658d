#pragma once

#include <string>

#include "cli/control/locate.h"
#include "cli/output/heat_output.h"

// Heat, from the daemon of a place. Paths come back as the user typed them in `operand`.

namespace tierfs::cli {

Result<fs::FileHeat> AskFileHeat(const std::string& operand, const Located& place);
// Of every file below a directory.
Result<Ranking> AskRanking(const std::string& operand, const Located& place);

}  // namespace tierfs::cli
