#pragma once

#include <absl/container/flat_hash_set.h>

#include "fs/self_copy/guarded_file.h"
#include "fs/self_copy/process_paths.h"

namespace tierfs::fs {

// Where a process may be copying files to, as far as its command line shows. It knows no program's options,
// and takes any word for the destination that could be it.
class CopyPlan {
 public:
  enum class Program : uint8_t {
    kCopier,  // cp and install, which may remove the destination before they open the source.
    kMover,   // mv, which does, and removes the source too.
    kRsync,   // It can remove a source that it has never opened.
    kComparer,
    kOther,
  };
  static Program Classify(std::string_view name);

  // It may look names up in `file_system`.
  CopyPlan(Program program, pid_t pid, MetadataService& file_system, const Views& views);

  [[nodiscard]] bool harmless() const { return destinations_.empty(); }
  // Whether a copy of this file may go onto its backing file, or into a directory that is being copied.
  [[nodiscard]] bool Endangers(const GuardedFile& file, mode_t mode) const;

 private:
  [[nodiscard]] bool GoesIntoItself(const std::filesystem::path& source) const;

  const Views& views_;
  // Both hold a path that ends in a link twice: as the link, and as what that leads to.
  absl::flat_hash_set<std::string> destinations_;         // In the backing directory, or above it.
  absl::flat_hash_set<std::string> sources_;              // In the mount.
  absl::flat_hash_set<std::string> around_destinations_;  // The destinations and all above them.
  bool keeps_paths_ = false;  // A copy may have more of its source's path than the last name.
};

}  // namespace tierfs::fs
