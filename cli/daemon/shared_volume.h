#pragma once

#include <functional>
#include <shared_mutex>
#include <stop_token>

#include "base/env/mutex.h"
#include "cli/daemon/daemons.h"
#include "fs/volume.h"

namespace tierfs::cli {

DrainReport ReportOf(fs::Drained drained);

// A volume that many requests use at once, and that one of them closes.
class SharedVolume {
 public:
  explicit SharedVolume(fs::Volume& volume) : volume_(volume) {}

  // All of these fail with ESHUTDOWN once it is closed.
  Result<fs::VolumeStatus> Status();
  Result<DrainReport> Drain(const fs::FlushRequest& request, const fs::OnProgress& on_progress);
  // Stops when the volume is about to close.
  Result<fs::StageOutcome> Stage(const fs::StageRequest& request, const Asker& asker);
  // These send their answers in batches.
  Result<> SendLocations(const std::string& path, const Asker& asker);
  Result<> SendHeat(const std::string& path, const Asker& asker);
  // Never waits.
  void Hurry();

  // As the volume's. Before it closes, it cuts off clients that have stopped reading, and waits for the other
  // requests. Call it once.
  Result<DrainReport> Finish(const fs::FlushRequest& request, const fs::OnProgress& on_progress,
                             const std::function<void()>& before_closing);

 private:
  using Guard = std::shared_lock<SharedMutex>;

  Result<Guard> Use();

  fs::Volume& volume_;
  std::stop_source closing_;
  SharedMutex mutex_;
  bool closed_ = false;
};

}  // namespace tierfs::cli
