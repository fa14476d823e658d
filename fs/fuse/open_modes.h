#pragma once

#include <absl/container/flat_hash_map.h>

#include <condition_variable>
#include <mutex>

#include "fs/file_system.h"
#include "fs/fuse/io_advisor.h"

namespace tierfs::fs::fuse {

// Keeps all descriptors of a file in one mode for as long as any is open. Mixed modes are not coherent on
// any kernel: a direct write can leave a stale page behind it, and a direct read stops at our end of the
// file while the kernel holds dirty pages beyond it. Safe for concurrent use.
class OpenModes {
 public:
  // Counts an open, and returns the mode that it must have. If that is not `wanted`, waits up to `patience`
  // for the others to leave: the RELEASE of a file that was just closed can come after the next OPEN.
  IoMode Join(NodeId node, IoMode wanted, bool writable, Duration patience = {});
  // True if that was the last.
  bool Leave(NodeId node, bool writable);
  // Whether the kernel may hold dirty pages of the node.
  bool HasWriters(NodeId node);
  bool IsOpenOnce(NodeId node);

 private:
  struct Opens {
    IoMode mode = IoMode::kCached;
    size_t count = 0;
    size_t writers = 0;
  };

  std::mutex mutex_;
  std::condition_variable left_;
  absl::flat_hash_map<NodeId, Opens> nodes_;
};

}  // namespace tierfs::fs::fuse
