#pragma once

#include "base/result.h"
#include "tools/simulator/report.h"
#include "tools/simulator/setup.h"
#include "tools/simulator/survey.h"

namespace tierfs::simulator {

// Replays the surveyed trace through a volume that starts empty, and drains it. The same arguments always
// give the same report. `setup.optimal` needs a survey with the future. Errors are explained.
Result<Report> Simulate(const Setup& setup, const Survey& survey);

}  // namespace tierfs::simulator
