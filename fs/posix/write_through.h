#pragma once

#include "fs/client/open_file.h"
#include "fs/posix/changes.h"
#include "fs/posix/syncs.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/hierarchy.h"
#include "placement/lifecycle.h"
#include "placement/rules/settings.h"
#include "placement/writeback/schedule/drains.h"

namespace tierfs::fs {

// The `sync` and `bypass` modes. Every call takes the layout's lock.
class WriteThrough {
 public:
  struct Parts {
    const placement::Settings& settings;
    metad::Namespace& names;
    placement::Hierarchy& hierarchy;
    placement::Drains& drains;
    placement::Lifecycle& lifecycle;
    OpenFiles& open_files;
    Changes& changes;
    Syncs& syncs;
  };

  explicit WriteThrough(const Parts& parts) : parts_(parts) {}

  // Lands all of the file under its real name, and waits.
  Result<> LandInFull(Layout& layout);
  // Likewise, but its attributes may follow a moment later.
  Result<> LandWrite(Layout& layout);
  // Likewise for a write that uses no tier. False for a removed file, which has nowhere to land.
  Result<bool> WriteAround(Layout& layout, uint64_t offset, Bytes bytes);

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs
