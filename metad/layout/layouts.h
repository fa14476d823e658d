#pragma once

#include <functional>

#include "base/env/mutex.h"
#include "base/result.h"
#include "metad/layout/layout.h"
#include "metad/store/record_cache.h"
#include "metad/store/store.h"

namespace tierfs::metad {

// The layouts of all files: one object in memory for each that is in use, and rows for the rest. Whoever
// changes a layout saves it before letting go of it. Safe for concurrent use.
class Layouts {
 public:
  Layouts(Store& store, size_t cached_layouts) : store_(store), cache_(cached_layouts) {}

  // Null if the file has none yet.
  Result<LayoutPtr> Find(FileId id);
  // If the file has none yet, all its `size` bytes are in the backing file.
  Result<LayoutPtr> FindOrAdd(FileId id, uint64_t size);
  // For a file that was just made.
  LayoutPtr Add(FileId id);
  // Adds the rows that changed to `batch`. The caller holds the layout's lock.
  static void Save(Layout& layout, Batch& batch);
  // After a dropped layout was saved.
  void Forget(FileId id);

  // Reads every stored layout, each into an object of its own. For recovery and checks.
  Result<> ForEach(const std::function<Result<>(Layout&)>& visit);

 private:
  Result<> Scan(const std::string& prefix, const std::function<Result<>(LayoutPtr)>& visit);
  // These need the lock.
  Result<LayoutPtr> Load(FileId id) REQUIRES(mutex_);
  LayoutPtr Make(FileId id, uint64_t size) REQUIRES(mutex_);
  LayoutPtr Insert(LayoutPtr layout) REQUIRES(mutex_);

  Store& store_;
  Mutex mutex_;
  RecordCache<FileId, LayoutPtr> cache_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::metad
