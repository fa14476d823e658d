#pragma once

#include <array>
#include <string>

#include "cli/report/history/subject.h"

namespace tierfs::insight {

// The lines that end a run: its time, its data, and the weightiest advice. `subject.run` is set.
std::array<std::string, 3> Summarize(const Subject& subject);

}  // namespace tierfs::insight
