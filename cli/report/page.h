#pragma once

#include <ctime>
#include <string>

#include "cli/report/history/subject.h"

namespace tierfs::insight {

// The report: one HTML page, with no script, that refers to nothing outside itself. It needs a whole record.
std::string Page(const Subject& subject, std::time_t made_at);

}  // namespace tierfs::insight
