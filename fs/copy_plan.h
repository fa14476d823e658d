#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "fs/copy_command.h"
#include "fs/process_paths.h"

namespace tierfs::fs {

// What a run of cp, mv or install would do to the backing files of the files that it takes from the mount.
class CopyPlan {
 public:
  CopyPlan(const CopyCommand& command, const std::filesystem::path& cwd, std::filesystem::path backing,
           const ProcessPaths& paths);

  [[nodiscard]] bool harmless() const { return targets_.empty(); }
  // Whether a copy of this file would go onto its backing file. `path` is below the mount.
  [[nodiscard]] bool Overwrites(const std::string& path, const ProcessPaths& paths) const;

 private:
  [[nodiscard]] bool IsBackingFile(const std::filesystem::path& target, const std::string& path,
                                   const ProcessPaths& paths) const;

  std::filesystem::path backing_;
  // Both hold a path that ends in a link twice: as the link, and as what that leads to.
  absl::flat_hash_map<std::string, std::vector<std::string>> targets_;  // By source.
  absl::flat_hash_set<std::string> written_;                            // Where the sources go.
  bool one_source_ = false;
};

}  // namespace tierfs::fs
