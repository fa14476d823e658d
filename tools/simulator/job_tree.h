#pragma once

#include <absl/container/flat_hash_map.h>

#include <string>
#include <vector>

#include "fs/file_system.h"
#include "tools/simulator/survey.h"
#include "tools/stand_ins/memory_tree.h"

namespace tierfs::simulator {

// Where the files of a trace are. Each has its path, as far as a file system can hold that beside the others.
class JobTree {
 public:
  // Makes in `tree` every directory, and the files that were there before the job.
  JobTree(const Survey& survey, stand_ins::MemoryTree& tree);

  // As the kernel does for open(2). It makes a file that is not there.
  Result<fs::Opened> Open(fs::FileSystem& file_system, const fs::Caller& caller, FileId file, int flags);

 private:
  struct Name {
    ino_t directory = 0;
    std::string name;
  };
  struct Directory {
    Name name;
    fs::InodeId inode = metad::kNoFile;  // Once it has been looked up.
  };

  Name MakeDirectoriesOf(std::string_view path, stand_ins::MemoryTree& tree);
  Result<fs::InodeId> LookUp(fs::FileSystem& file_system, ino_t directory);

  std::vector<Name> files_;
  absl::flat_hash_map<ino_t, Directory> directories_;
};

}  // namespace tierfs::simulator
