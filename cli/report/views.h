#pragma once

#include <array>
#include <ctime>
#include <string>
#include <vector>

#include "cli/report/history/subject.h"

// The ways to show a mount. Each is in the file of its name.

namespace tierfs::insight {

// The report: one HTML page, with no script, that refers to nothing outside itself. It needs a whole record.
std::string Page(const Subject& subject, std::time_t made_at);

// The lines that end a run: its time, its data, and the weightiest advice. `subject.run` is set.
std::array<std::string, 3> Summarize(const Subject& subject);

// One frame of `status --watch`, as printable lines. Rates are those since `before`, which for the first
// frame is an empty subject, and stands for the moment of mounting. Brief records will do.
std::vector<std::string> LiveView(const Subject& before, const Subject& now);

// In Prometheus's text format. A brief record will do.
std::string Metrics(const Subject& subject);

}  // namespace tierfs::insight
