#pragma once

#include <filesystem>
#include <unordered_set>

#include "base/meter/meter.h"
#include "cli/report/history/directory_tally.h"
#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/hierarchy.h"
#include "placement/rules/rules.h"

namespace tierfs::insight {

// Sets the path and size of a file that the meter knows only by its id. A file that is gone keeps those that
// it had, and is marked as removed.
void LookUpName(metad::Namespace& names, HotFile& file);

// Where in the tree programs have been at work, and where they have left it. It asks only the records.
class Whereabouts {
 public:
  Whereabouts(metad::Namespace& names, metad::Layouts& layouts, placement::Hierarchy& hierarchy,
              const placement::Rules& rules, std::filesystem::path mountpoint)
      : names_(names),
        layouts_(layouts),
        hierarchy_(hierarchy),
        rules_(rules),
        mountpoint_(std::move(mountpoint)) {}

  // Work on a file that is gone by now counts for the top alone.
  void Add(const meter::WorkByFile& recent);
  void Name(HotFile& file) const { LookUpName(names_, file); }
  // Sets its directories and links, and the names and tiers of its files.
  void Describe(Record& record) const;

 private:
  void NoteLink(uint64_t file, const std::string& path, const std::string& target);
  void LookUpTiers(HotFile& file) const;

  metad::Namespace& names_;
  metad::Layouts& layouts_;
  placement::Hierarchy& hierarchy_;
  const placement::Rules& rules_;
  const std::filesystem::path mountpoint_;
  DirectoryTally directories_;
  std::vector<OutwardLink> links_;
  std::unordered_set<uint64_t> listed_links_;
};

}  // namespace tierfs::insight
