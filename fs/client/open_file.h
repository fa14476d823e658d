#pragma once

#include <absl/container/flat_hash_map.h>

#include <memory>
#include <vector>

#include "base/env/mutex.h"
#include "fs/file_system.h"
#include "fs/steering/prefetching.h"
#include "fs/tracing/recorder.h"
#include "placement/rules/rules.h"
#include "placement/types.h"

namespace tierfs::fs {

using metad::FileEvent;
using metad::Inode;
using metad::Layout;
using metad::LayoutLock;
using metad::Progress;
using metad::Txn;

inline constexpr uint64_t kLargestFileBytes = uint64_t{1} << 62;

inline Result<> CheckExtent(uint64_t offset, uint64_t size) {
  return offset > kLargestFileBytes || size > kLargestFileBytes - offset ? Error{EFBIG} : Result<>();
}

struct OpenFile {
  InodeId inode = 0;
  bool writes = false;
  metad::LayoutPtr layout;            // Only where the file's records are.
  placement::FilePolicy file_policy;  // By the name that it was opened under.
  Prefetching::Subject subject;
  trace::Recorder::Row traced;  // Its name and thread, if accesses are recorded.
  bool leased = false;          // Leases counts it.
  bool was_closed = false;      // A close was taken for its last. Under the layout's lock.
};

// Owns the open files of one metadata service. Its lock comes after the namespace's.
class OpenFiles {
 public:
  void Add(const std::shared_ptr<OpenFile>& file) {
    const MutexLock lock(mutex_);
    files_[file.get()] = file;
  }
  std::shared_ptr<OpenFile> Take(OpenFile* file) {
    const MutexLock lock(mutex_);
    return std::move(files_.extract(file).mapped());
  }
  std::vector<std::shared_ptr<OpenFile>> All() {
    std::vector<std::shared_ptr<OpenFile>> all;
    const MutexLock lock(mutex_);
    all.reserve(files_.size());
    for (const auto& [key, file] : files_) all.push_back(file);
    return all;
  }

 private:
  Mutex mutex_;
  absl::flat_hash_map<OpenFile*, std::shared_ptr<OpenFile>> files_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::fs
