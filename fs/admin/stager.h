#pragma once

#include <atomic>
#include <string>

#include "fs/admin/data_service.h"
#include "fs/coherence/kernel_link.h"
#include "fs/file_system.h"
#include "fs/posix/opens.h"
#include "fs/steering/pins.h"
#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/hierarchy.h"
#include "placement/lifecycle.h"
#include "placement/rules/rules.h"

namespace tierfs::fs {

// What to do with one regular file, or with all those below one directory.
struct StageOrder {
  InodeId inode = 0;
  StageRequest::Action action = StageRequest::Action::kPrefetch;
  metad::Range range = metad::Range::From(0);  // Pins go by whole segments.
  std::string tier;                            // As in a StageRequest.
  bool loads = true;                           // Otherwise a whole file is pinned and left where it is.
  uint32_t node = 0;                           // Who asks.
};

// Prefetches, evicts, pins and unpins many files at once. Safe for concurrent use.
class Stager {
 public:
  struct Parts {
    const placement::Rules& rules;
    metad::Namespace& names;
    metad::Layouts& layouts;
    placement::Hierarchy& hierarchy;
    placement::Lifecycle& lifecycle;
    KernelLink& kernel;
    Opens& opens;
    Pins& pins;
    FileSystem& file_system;
    DataService& data;
  };

  explicit Stager(const Parts& parts) : parts_(parts) {}

  // As Volume::Stage.
  Result<StageOutcome> Stage(const StageRequest& request,
                             const std::function<bool(const StageProgress&)>& progress, uint32_t node);
  // The same for a program, which gets the first failure as an errno: ENOSPC for what does not fit, EBUSY
  // for what cannot leave or is pinned elsewhere, EINVAL for a file that uses no tier, and ECANCELED once
  // `stop` is set.
  Result<> StageInode(const StageOrder& order, const std::atomic<bool>& stop);

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs
