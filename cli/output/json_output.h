#pragma once

#include <span>
#include <string>

#include "cli/control/protocol.h"
#include "cli/output/heat_output.h"
#include "cli/output/profile_output.h"
#include "tools/emulator/emulator.h"

// What commands show to scripts: one line of ASCII each. A path that is not UTF-8 shows those bytes as \xNN,
// and gains a field, such as "path_hex", with its exact bytes.

namespace tierfs::simulator {
struct Report;
struct Comparison;
}  // namespace tierfs::simulator

namespace tierfs::cli {

std::string StatusJson(const DaemonStatus& status);
std::string LocationJson(const fs::FileLocation& file, std::span<const std::string> tier_names);
std::string HeatmapJson(const fs::FileHeat& file);
std::string RankingJson(const Ranking& ranking);
std::string ProposalJson(const Proposal& proposal);
std::string EmulatorJson(const fs::emulator::Status& status, const fs::emulator::Options& options);
std::string SimulationJson(const simulator::Report& report);
std::string ComparisonJson(const simulator::Comparison& comparison);

}  // namespace tierfs::cli
