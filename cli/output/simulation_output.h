#pragma once

#include <string>

#include "tools/simulator/comparison.h"

// What `simulate` shows. Each is whole lines.

namespace tierfs::cli {

std::string SimulationText(const simulator::Setup& setup, const simulator::Report& report);
std::string ComparisonText(const simulator::Setup& setup, const simulator::Comparison& comparison);
std::string ComparisonCsv(const simulator::Comparison& comparison);

// For a table or a plot: "1.25 s", "310 ms".
std::string FormatSeconds(double seconds);
// "hot, lru"
std::string LabelOf(const simulator::Comparison::Series& series);
// The answer to "how much does this job need?", as a sentence without its full stop.
std::string DescribeEnough(const simulator::Setup& setup, const simulator::Comparison& comparison);

}  // namespace tierfs::cli
