#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "cli/config/config.h"
#include "cli/mounting/site.h"
#include "fs/volume.h"

namespace tierfs::cli {

// The error of a recovery that finds nothing to recover. No file operation gives this errno.
inline constexpr int kNoRecords = ENOMSG;

// What a daemon is to do. The state folder and the tiers of `config` are resolved.
struct DaemonPlan {
  std::optional<Site> site;  // None for a recovery, which mounts nothing.
  Config config;
  std::vector<std::string> inherited_files;  // What InheritedFilesIn found in the backing directory.
};

// For a recovery. Asks from another thread, which is left behind if no answer comes.
Result<> CheckBackingAnswers(const Path& backing, const Config& config);

// For a failure to read the records in `state`: says what is at stake and what to do, with the right status.
Error UnreadableRecords(const Path& state, const Error& cause);

// Settles a volume's options from the plan, the records and the defaults, and makes its tier folders.
// Reading the records may start threads, so this is the daemon's work and not its parent's.
class VolumeSetup {
 public:
  Result<std::unique_ptr<fs::Volume>> Open(const DaemonPlan& plan);
  // Only the options. An earlier daemon's records, if there are any, are in the folder `earlier`.
  Result<fs::VolumeOptions> OptionsFor(const DaemonPlan& plan, const Path& earlier);

  [[nodiscard]] const Path& backing() const { return options_.backing; }
  [[nodiscard]] const std::vector<fs::TierOptions>& tiers() const { return options_.tiers; }

  // Removes the tier folders that tierfs named, if they are empty. Also right after a failed Open.
  void RemoveEmptyFolders() const;

 private:
  Result<> ReadRecords(const Path& state);
  Result<> ChooseTiers(const Site& site, const Config& config);

  fs::VolumeOptions stored_;  // Without tiers if there are no records.
  fs::VolumeOptions options_;
};

}  // namespace tierfs::cli
