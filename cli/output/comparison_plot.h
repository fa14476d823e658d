#pragma once

#include <string>

#include "tools/simulator/comparison.h"

namespace tierfs::cli {

// An SVG document of the job's time against the size of the fastest tier, with a line for each series.
std::string ComparisonSvg(const simulator::Setup& setup, const simulator::Comparison& comparison);

}  // namespace tierfs::cli
