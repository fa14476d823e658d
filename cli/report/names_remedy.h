#pragma once

#include <string>

#include "cli/report/history/record.h"

namespace tierfs::insight {

// What to do when programs wait for opens, closes and names, as the remedy of an Advice.
std::string NamesRemedy(const Record& record);

}  // namespace tierfs::insight
