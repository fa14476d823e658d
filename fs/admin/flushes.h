#pragma once

#include <atomic>

#include "fs/admin/data_service.h"
#include "fs/admin/tier_status.h"
#include "fs/file_system.h"
#include "fs/pipelines/pipelines.h"
#include "fs/posix/scratch.h"
#include "fs/posix/write_access.h"
#include "fs/tracing/recorder.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/hierarchy.h"
#include "placement/lifecycle.h"
#include "placement/recovery/fallback.h"
#include "placement/rules/settings.h"
#include "placement/writeback/schedule/backlog.h"
#include "placement/writeback/schedule/drains.h"

namespace tierfs::fs {

// Waits for changes to land, and tells what keeps them from it. Safe for concurrent use.
class Flushes {
 public:
  static constexpr int kPipelineFailed = EPIPE;

  struct Parts {
    const placement::Settings& settings;
    metad::Namespace& names;
    placement::Hierarchy& hierarchy;
    placement::Backlog& backlog;
    placement::Drains& drains;
    placement::Lifecycle& lifecycle;
    placement::Fallback& fallback;
    WriteAccess& write_access;
    Scratch& scratch;
    Pipelines& pipelines;
    FileSystem& file_system;
    DataService& data;
  };

  // `recorder` may be null.
  Flushes(const Parts& parts, trace::Recorder* recorder) : parts_(parts), recorder_(recorder) {}

  // As Volume::Flush.
  Result<FlushOutcome> Flush(const FlushRequest& request, const OnProgress& progress,
                             std::vector<Problem>* open = nullptr);
  // For a program. The first does what a flush does with a file that it names. The second lands an inode by
  // whatever path it has, and fails with the errno of what keeps it from that, or with kPipelineFailed.
  Result<> DeclareWhole(InodeId inode);
  Result<> Land(InodeId inode, const std::atomic<bool>& stop);
  // Lists the files that are refused or lost, and counts the removals that wait behind them.
  void AddTroubles(VolumeStatus& status, ProblemList& problems);

 private:
  const Parts parts_;
  trace::Recorder* const recorder_;
  // The timeout of the last flush that gave up, so that a status names what it found silent.
  std::atomic<Duration> gave_up_after_ = Duration::max();
};

}  // namespace tierfs::fs
