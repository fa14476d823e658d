#pragma once

#include <string>
#include <vector>

#include "cli/report/history/subject.h"

namespace tierfs::insight {

// One frame of `status --watch`, as printable lines. Rates are those since `before`, which for the first
// frame is an empty subject, and stands for the moment of mounting. Brief records will do.
std::vector<std::string> LiveView(const Subject& before, const Subject& now);

}  // namespace tierfs::insight
