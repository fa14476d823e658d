#pragma once

#include <atomic>
#include <string>

#include "fs/volume.h"
#include "metad/layout/range_set.h"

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

// Volume::Stage for a program, which gets the first failure as an errno: ENOSPC for what does not fit, EBUSY
// for what cannot leave or is pinned elsewhere, EINVAL for a file that uses no tier, and ECANCELED once
// `stop` is set.
Result<> StageInode(Core& core, FileSystem& file_system, const StageOrder& order,
                    const std::atomic<bool>& stop);

}  // namespace tierfs::fs
