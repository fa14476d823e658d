#pragma once

#include <span>
#include <string>
#include <vector>

#include "fs/volume.h"

// Heat as people see it: whole printable lines, with no colour.

namespace tierfs::cli {

struct RankedFile {
  std::string path;
  uint64_t size = 0;
  double score = 0;  // The sum over its segments.
  std::vector<uint64_t> tier_bytes;
};

// Hottest first.
struct Ranking {
  std::string path;
  std::vector<std::string> tier_names;
  std::vector<RankedFile> files;
};

// At most 16 rows of 64 cells, however large the file is.
std::string HeatmapText(const fs::FileHeat& file);

// Names only the hottest files.
std::string RankingText(const Ranking& ranking);

}  // namespace tierfs::cli
