#pragma once

#include <memory>

#include "test/support/temp_dir.h"

namespace tierfs::test {

// Shows `store` at `mountpoint` as one client of a shared file system does. For an hour it believes that a
// name leads to the file or directory that it once did, or to nothing, whatever is done in `store`. It reads
// and writes files, and changes no names.
class CachingView {
 public:
  CachingView(const Path& store, const Path& mountpoint);
  ~CachingView();

 private:
  struct Server;
  std::unique_ptr<Server> server_;
};

}  // namespace tierfs::test
