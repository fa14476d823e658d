#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "base/system/fd.h"
#include "test/support/process.h"
#include "test/support/temp_dir.h"

namespace tierfs::test {

struct SlowDirOptions {
  double megabytes_per_second = 200;
  double latency_ms = 2;
  // Habits of NFS.
  bool silly_rename = false;  // A removed file keeps a hidden name while it is open.
  bool name_cache = false;    // A name, and that there is no such name, are believed for 30 s.
};

// Runs test/support/slowdir, which shows `store` at `mountpoint` as a far file system that can be told to
// fail. A change made directly in `store` is another node's: inotify on the mountpoint does not see it.
class SlowDir {
 public:
  struct Traffic {
    uint64_t changes = 0;  // Of names and attributes.
    uint64_t read_bytes = 0;
    uint64_t written_bytes = 0;
  };

  SlowDir(const Path& store, const Path& mountpoint, const SlowDirOptions& options = {});
  ~SlowDir();

  Traffic traffic();

  // Patterns are as for fnmatch, against the path below the directory, and `*` also matches `/`. A new
  // file lands under a hidden name, so pick out its writes by its folder: "dir/*".
  void RefuseWrites(int error, const std::string& pattern = "*");
  void RefuseNameChanges(int error, const std::string& pattern = "*");
  void RefuseQueries(int error, const std::string& pattern = "*");
  // Requests of every kind get no answer.
  void Stall(const std::string& pattern = "*");
  // Ends all of the above.
  void Heal();

 private:
  std::string Ask(const std::string& command);
  std::string ReadAnswer();

  Fd control_;
  std::optional<Process> process_;
};

}  // namespace tierfs::test
