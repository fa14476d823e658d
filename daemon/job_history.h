#pragma once

#include "cli/report/history/historian.h"
#include "daemon/methods.h"
#include "daemon/share.h"

namespace tierfs::cli {

// This rank's history, and on rank 0 the sum of all. Safe for concurrent use.
class JobHistory {
 public:
  JobHistory(Ranks& ranks, Share& share, meter::Meter& meter);

  insight::Historian& own() { return own_; }

  // These are for rank 0. Scratch files go in the last drain, and then all names.
  Result<insight::Record> Take(insight::Detail detail);
  void BeforeLastDrain();

 private:
  Result<insight::Record> Sum(insight::Detail detail);

  Ranks& ranks_;
  Share& share_;
  insight::Historian own_;
  IoMutex mutex_;
  std::optional<std::vector<insight::HotFile>> last_files_ PROTECTED_BY(mutex_);  // From before that drain.
};

}  // namespace tierfs::cli
