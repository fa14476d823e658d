#pragma once

#include <string>

#include "cli/report/history/subject.h"

namespace tierfs::insight {

// In Prometheus's text format. A brief record will do.
std::string Metrics(const Subject& subject);

}  // namespace tierfs::insight
