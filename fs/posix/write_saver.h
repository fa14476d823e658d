#pragma once

#include <absl/container/flat_hash_map.h>

#include <condition_variable>
#include <mutex>
#include <thread>

#include "placement/cache/hierarchy.h"

namespace tierfs::fs {

// Commits the records of files that are being written, so that a killed daemon takes less than a second of
// their writes with it. Safe for concurrent use.
class WriteSaver {
 public:
  explicit WriteSaver(placement::Hierarchy& hierarchy);

  // The file has been written to.
  void Note(const metad::LayoutPtr& layout);
  // Its last writer has gone, and has saved it.
  void Forget(metad::FileId file);

 private:
  using Layouts = absl::flat_hash_map<metad::FileId, metad::LayoutPtr>;

  void Run(const std::stop_token& stop);
  // Leaves those that are locked.
  void Save(Layouts& layouts);

  placement::Hierarchy& hierarchy_;
  std::mutex mutex_;  // Nothing is taken under it.
  std::condition_variable_any noted_;
  Layouts unsaved_;
  bool idle_ = false;
  std::jthread thread_;
};

}  // namespace tierfs::fs
