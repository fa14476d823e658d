#pragma once

#include <string>

#include "insight/record.h"

namespace tierfs::insight {

// The busiest directories, as HTML.
std::string DirectoryTableHtml(const Record& record);

}  // namespace tierfs::insight
