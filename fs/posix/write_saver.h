#pragma once

#include <absl/container/btree_map.h>

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "placement/cache/hierarchy.h"

namespace tierfs::fs {

// Commits the records of files that are being written, so that a killed daemon takes less than a second of
// their writes with it, and does not leave them passing for closed. Safe for concurrent use.
class WriteSaver {
 public:
  WriteSaver(placement::Hierarchy& hierarchy, metad::Namespace& names);
  ~WriteSaver();

  // The file has been written to, or seems to have been closed.
  void Note(const metad::LayoutPtr& layout);
  // Its last writer has gone, and has saved it.
  void Forget(metad::FileId file);

 private:
  using Layouts = absl::btree_map<metad::FileId, metad::LayoutPtr>;

  void Run();
  // Leaves those that are locked.
  void Save(Layouts& layouts);
  void Save(const metad::LayoutPtr& layout);

  placement::Hierarchy& hierarchy_;
  metad::Namespace& names_;
  Mutex mutex_;  // Nothing is taken under it.
  Condition noted_;
  Layouts unsaved_ PROTECTED_BY(mutex_);
  bool idle_ PROTECTED_BY(mutex_) = false;
  bool stopping_ PROTECTED_BY(mutex_) = false;
  Thread thread_;
};

}  // namespace tierfs::fs
