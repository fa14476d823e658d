#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/env/mutex.h"
#include "cluster/protocol.h"

namespace tierfs::cluster {

using MapPtr = std::shared_ptr<const Map>;

// The layouts of the files that are open on this node. Their owners take them back before a change returns.
// Safe for concurrent use.
class Maps {
 public:
  explicit Maps(RpcEndpoint& rpc) : rpc_(rpc) {}

  // `afresh` asks rank 0, for one whose parts or base are no longer where it says.
  Result<MapPtr> Get(FileId file, uint64_t window, bool afresh);
  // Null unless it is at hand.
  MapPtr Known(FileId file, uint64_t window);
  // Call it when the owner says so, and at the file's last close, since the owner may not.
  void Forget(FileId file);

 private:
  struct File {
    uint64_t version = 0;
    absl::flat_hash_map<uint64_t, MapPtr> windows;
  };

  RpcEndpoint& rpc_;
  Mutex mutex_;
  absl::flat_hash_map<FileId, File> files_ PROTECTED_BY(mutex_);
  uint64_t versions_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace tierfs::cluster
