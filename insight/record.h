#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "insight/history.h"
#include "meter/file_use.h"
#include "meter/totals.h"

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
};

enum class Detail : uint8_t { kBrief, kWhole };

}  // namespace tierfs::insight
