#pragma once

#include <string>

#include "cli/report/history/record.h"

namespace tierfs::insight {

// The hottest files with their heatmaps, as HTML.
std::string FileTableHtml(const Record& record);

}  // namespace tierfs::insight
