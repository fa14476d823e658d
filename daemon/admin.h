#pragma once

#include <shared_mutex>
#include <stop_token>

#include "base/env/mutex.h"
#include "daemon/asker.h"
#include "daemon/job_history.h"

namespace tierfs::cli {

DrainReport ReportOf(fs::Drained drained);

// The commands' work on rank 0's volume, which many requests use at once and one of them closes. From then on
// all fail with ESHUTDOWN.
class Admin {
 public:
  Admin(fs::Volume& volume, JobHistory& history) : volume_(volume), history_(history) {}

  // Each sends its answers, and leaves an error for the caller to send. A DaemonStatus has only the volume's.
  Result<> Serve(const StatusRequest& request, const Asker& asker);
  Result<> Serve(const InsightRequest& request, const Asker& asker);
  Result<> Serve(const WhereRequest& request, const Asker& asker);
  Result<> Serve(const HeatRequest& request, const Asker& asker);
  Result<> Serve(const fs::StageRequest& request, const Asker& asker);
  Result<> Serve(const fs::FlushRequest& request, const Asker& asker);

  Result<fs::VolumeStatus> Status();
  // Shows `asker` how it gets on, and stops if that has left.
  Result<DrainReport> Drain(const fs::FlushRequest& request, const Asker& asker);
  // Never waits.
  void Hurry();
  // As the volume's. Before it closes, it cuts off clients that have stopped reading, and waits for the other
  // requests. Call it once.
  Result<DrainReport> Finish(const fs::FlushRequest& request, const Asker& asker,
                             const std::function<void()>& before_closing);

 private:
  using Guard = std::shared_lock<SharedMutex>;

  Result<Guard> Use();
  // Stops when the volume is about to close.
  Result<fs::StageOutcome> Stage(const fs::StageRequest& request, const Asker& asker);

  fs::Volume& volume_;
  JobHistory& history_;
  std::stop_source closing_;
  SharedMutex mutex_;
  bool closed_ = false;
};

}  // namespace tierfs::cli
