#pragma once

#include <functional>
#include <memory>
#include <shared_mutex>
#include <stop_token>

#include "base/env/mutex.h"
#include "cli/control/connection.h"
#include "cli/control/protocol.h"
#include "fs/volume.h"

namespace tierfs::cli {

// Returning false stops the wait.
using OnProgress = std::function<bool(const fs::FlushProgress&)>;

// A volume that many requests use at once, and that one of them closes.
class SharedVolume {
 public:
  explicit SharedVolume(std::unique_ptr<fs::Volume> volume) : volume_(std::move(volume)) {}

  // For the owner of the mount, which knows that the volume is open.
  fs::Volume& unguarded() { return *volume_; }

  // All of these fail with ESHUTDOWN once it is closed.
  Result<fs::VolumeStatus> Status();
  Result<DrainReport> Drain(const fs::FlushRequest& request, const OnProgress& on_progress);
  // Stops when the volume is about to close.
  Result<fs::StageOutcome> Stage(const fs::StageRequest& request,
                                 const std::function<bool(const fs::StageProgress&)>& on_progress);
  // These send their answers in batches.
  Result<> SendLocations(const std::string& path, const Connection& client);
  Result<> SendHeat(const std::string& path, const Connection& client);
  // Never waits.
  void Hurry();

  // Cuts off clients that have stopped reading, waits for the other requests, and closes the volume.
  Result<std::vector<fs::TierStatus>> Close();

 private:
  using Guard = std::shared_lock<SharedMutex>;
  Result<Guard> Use();

  std::stop_source closing_;
  SharedMutex mutex_;
  std::unique_ptr<fs::Volume> volume_;
};

}  // namespace tierfs::cli
