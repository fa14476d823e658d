#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>

#include "base/env/mutex.h"
#include "cluster/protocol.h"
#include "metad/store/record_cache.h"

namespace tierfs::cluster {

// Serves the layouts and append offsets of the files that this rank owns, so that rank 0 is asked once for
// each change and not once for each node. It knows who has a layout, and takes it back from them when rank 0
// says.
class LayoutService {
 public:
  LayoutService(RpcEndpoint& rpc, uint64_t segment_bytes);

 private:
  using Ranks = absl::InlinedVector<Rank, 4>;

  struct Window {
    uint64_t number = 0;
    std::string packed_map;
  };

  // It is kept while the file is open on any node. Most have one window and one watcher, and a lookup's time
  // goes to cache misses, so the lists are sorted and lie in place.
  struct File {
    // Its packed Map, which is empty until it is known.
    std::string& MapOf(uint64_t window);

    uint64_t version = 0;
    uint64_t cuts = 0;
    absl::InlinedVector<Window, 1> windows;
    Ranks watchers;
    std::optional<uint64_t> size;
    uint64_t reserved_end = 0;
    Ranks homes;  // They may have its backing file open.
  };

  File& Use(FileId id) REQUIRES(mutex_);
  Rank HomeOf(FileId id, uint64_t window, Rank asker) REQUIRES(mutex_);
  Result<std::string> Locate(Rank asker, FileId id, uint64_t window, bool afresh);
  Result<uint64_t> Reserve(FileId id, uint64_t at_least, uint64_t bytes);
  Result<> TakeBack(FileId id, Recall why);

  RpcEndpoint& rpc_;
  const uint64_t window_bytes_;
  Mutex mutex_;
  absl::flat_hash_map<FileId, File> files_ PROTECTED_BY(mutex_);
  uint64_t versions_ PROTECTED_BY(mutex_) = 0;
  // The first node to ask for a window fetches it for all, also when the file is next opened.
  metad::RecordCache<std::pair<FileId, uint64_t>, Rank> homes_ PROTECTED_BY(mutex_);
  Service service_;
};

}  // namespace tierfs::cluster
