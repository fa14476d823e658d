#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "fs/volume.h"

namespace tierfs::cli {

using Path = std::filesystem::path;

struct SimulationConfig {
  bool wanted = false;  // Tiers then need no folders.
  bool optimal = false;
  std::string columns;
  bool compare = false;
  std::vector<uint64_t> sizes;
  Path csv;
  Path svg;
};

// What the options say. Paths are as the user wrote them, and empty where a default is wanted.
struct Config {
  Path file;
  Path state;
  std::vector<fs::TierOptions> tiers;
  tiers::IoEngine io_engine = tiers::IoEngine::kAuto;
  placement::Settings placement;
  std::vector<fs::PipelineRule> pipelines;
  bool allow_other = false;
  bool read_only = false;
  bool keep = false;
  bool preload = true;
  tiers::Hardware hardware;
  Path trace;
  Path report;
  std::string launcher;
  Path state_of_every_rank;  // Set on a node that a launcher started: `state`, before {rank} was replaced.

  fs::FlushRequest drain;  // Covers everything.

  std::string target_tier;  // Of prefetch and pin.
  Path profiled_backing;
  bool recover_all = false;
  SimulationConfig simulation;
  bool foreground = false;
  bool json = false;
  bool watch = false;
  bool prometheus = false;
  bool quiet = false;
};

struct Invocation {
  Config config;
  std::vector<std::string> operands;
  std::vector<std::string> job;    // What follows "--", for a command that runs one.
  std::vector<std::string> words;  // All that follows the command's name, but the job.
};

}  // namespace tierfs::cli
