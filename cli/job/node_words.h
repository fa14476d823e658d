#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "cli/config/config.h"

// What passes between `tierfs` and the tierfs-node programs that its launcher starts.

namespace tierfs::cli {

inline constexpr std::string_view kRankMark = "{rank}";
// Rank 0 ends what it has to say with one of these, and a number: the count of ranks, or an exit status.
inline constexpr std::string_view kReadyMark = "tierfs-node: ready ";
inline constexpr std::string_view kExitMark = "tierfs-node: exit ";

// Launchers forward neither the environment nor every character, so all of it goes in plain words.
struct NodeOrders {
  Path working_dir;
  Path state;                                // May hold kRankMark.
  std::string needed_host;                   // If not empty, some rank must be there.
  std::vector<std::string> variables;        // NAME=value
  std::vector<std::string> words;            // A command line of mount, run or recover.
  std::vector<std::string> inherited_files;  // As in a DaemonPlan.
};

std::vector<std::string> ToWords(const NodeOrders& orders);
Result<NodeOrders> ParseNodeOrders(std::span<const std::string> words);

// One word that no shell or launcher changes, and back.
std::string EscapeWord(std::string_view bytes);
std::string UnescapeWord(std::string_view word);

Path ForRank(const Path& path, uint32_t rank);
std::string HostName();

}  // namespace tierfs::cli
