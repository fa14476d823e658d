#pragma once

#include <filesystem>
#include <unordered_set>

#include "base/meter/meter.h"
#include "cli/report/history/directory_tally.h"

namespace tierfs::placement {
struct Engine;
}

namespace tierfs::insight {

// Where in the tree programs have been at work, and where they have left it. It asks only the records.
class Whereabouts {
 public:
  Whereabouts(placement::Engine& engine, std::filesystem::path mountpoint)
      : engine_(engine), mountpoint_(std::move(mountpoint)) {}

  // Work on a file that is gone by now counts for the top alone.
  void Add(const meter::WorkByFile& recent);
  // Sets its directories and links.
  void Describe(Record& record) const;

 private:
  void NoteLink(uint64_t file, const std::string& path, const std::string& target);

  placement::Engine& engine_;
  const std::filesystem::path mountpoint_;
  DirectoryTally directories_;
  std::vector<OutwardLink> links_;
  std::unordered_set<uint64_t> listed_links_;
};

}  // namespace tierfs::insight
