#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "fs/copy_command.h"
#include "fs/guarded_file.h"
#include "fs/process_paths.h"

namespace tierfs::fs {

// What a run of cp, mv or install would do to the backing files of the files that it takes from the mount.
class CopyPlan {
 public:
  CopyPlan(const CopyCommand& command, const std::filesystem::path& cwd, const ProcessPaths& paths);

  [[nodiscard]] bool harmless() const { return targets_.empty(); }
  // Whether a copy of this file would go onto its backing file, or into a directory that is being copied.
  [[nodiscard]] bool Endangers(const GuardedFile& file, const ProcessPaths& paths) const;

 private:
  [[nodiscard]] bool Overwrites(const std::filesystem::path& file, const std::filesystem::path& victim,
                                const ProcessPaths& paths) const;

  // Both hold a path that ends in a link twice: as the link, and as what that leads to.
  absl::flat_hash_map<std::string, std::vector<std::string>> targets_;  // By source.
  absl::flat_hash_set<std::string> written_;                            // Where the sources go.
  absl::flat_hash_set<std::string> into_themselves_;                    // Sources.
  bool one_source_ = false;
};

}  // namespace tierfs::fs
