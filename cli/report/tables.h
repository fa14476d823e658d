#pragma once

#include <string>

#include "cli/report/history/record.h"

namespace tierfs::insight {

// The busiest directories, as HTML.
std::string DirectoryTableHtml(const Record& record);
// Likewise the hottest files, with their heatmaps.
std::string FileTableHtml(const Record& record);

}  // namespace tierfs::insight
