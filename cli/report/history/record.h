#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/meter/file_use.h"
#include "base/meter/totals.h"
#include "base/meter/work.h"
#include "cli/report/history/history.h"

namespace tierfs::insight {

struct HotFile {
  meter::FileUse use;
  std::string path;  // Relative to the mount. Empty if it was gone before its name was looked up.
  bool removed = false;
  uint64_t size = 0;
  // For each cell of `use`, the tier that holds the most of it, counted from 1, or 0 for none. Empty if that
  // is not known.
  std::vector<uint8_t> tiers;
};

struct BusyDirectory {
  std::string path;      // Relative to the mount. Empty for its top.
  meter::Work work;      // With all that is below it.
  bool trusted = false;  // Its names are believed for long.
};

// A symbolic link that a program has read or followed, and that leads out of the mount.
struct OutwardLink {
  std::string path;
  std::string target;
};

// The options that advice may point to.
struct Choices {
  bool lands_at_exit = false;
  bool writes_through = false;
  bool syncs_to_backing = false;
  bool limits_dirty = false;
  bool prefetches = true;
};

// What a daemon knows of its mount's past. Its size depends neither on the number of files nor on the time.
// For a job of many nodes, every figure is the sum over them, times included.
struct Record {
  static constexpr size_t kMostFiles = 12;
  static constexpr size_t kMostDirectories = 12;
  static constexpr size_t kMostLinks = 4;

  // Adds another node's. The files are left for KeepHottest.
  void Add(Record other);
  void KeepHottest();

  uint32_t nodes = 0;  // Zero: there is no record.
  Duration age{};      // Of the mount.
  meter::Totals totals;
  uint64_t landing_bytes_per_second = 0;  // Lately, while there was something to land. Zero: never seen.
  Choices choices;
  // These are empty in a brief record.
  History history;
  std::vector<HotFile> files;  // Hottest first.
  // These are also empty over many nodes.
  std::vector<BusyDirectory> directories;  // The top first, and each before those that it holds.
  std::vector<OutwardLink> outward_links;
};

enum class Detail : uint8_t { kBrief, kWhole };

}  // namespace tierfs::insight
