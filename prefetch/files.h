#pragma once

#include "base/result.h"
#include "metad/layout/layout.h"
#include "prefetch/predictors/predictor.h"

namespace tierfs::prefetch {

// What the prefetcher asks of the file system. Each does what a program's request would, and may wait.
// Safe for concurrent use.
class Files {
 public:
  virtual ~Files() = default;
  virtual Result<FileId> Lookup(const metad::Link& name) = 0;
  // Empty if it has none.
  virtual metad::Link NameOf(FileId file) = 0;
  virtual Result<std::vector<Listing::Entry>> List(FileId directory) = 0;
  // Of a regular file, as an open would find it. An error if the file is not to be prefetched.
  virtual Result<metad::LayoutPtr> Prepare(FileId file) = 0;
};

}  // namespace tierfs::prefetch
