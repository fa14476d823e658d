#pragma once

#include <atomic>
#include <functional>
#include <optional>

#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "base/result.h"
#include "fs/lending/lease_protocol.h"

namespace tierfs::fs::fuse {

// Where the kernel believes that an open file ends, and where an append therefore belongs.
//
// Mappings, sendfile and copy_file_range stop at the size that the kernel knows, and do not ask, so that must
// be ahead of what a lease may write. Appends begin there too, and the request of one with RWF_APPEND looks
// like any other write. So the kernel is told a size that no file can have, and the offset gives them away.
// Safe for concurrent use.
class FileEnd {
 public:
  static constexpr uint64_t kToldSize = LEASE_TOLD_SIZE;

  static bool IsPastToldSize(uint64_t offset) { return offset - kToldSize < uint64_t{1} << 48U; }

  // Runs `lend`, which tells the kernel that size. EAGAIN once an append has begun there, since the next one
  // would have the same offset.
  Result<> Lend(const std::function<Result<>()>& lend);

  [[nodiscard]] bool told() const { return told_; }
  // For a write whose `offset` is past the told size. Calls `write` with the true one. The pieces of one call
  // may come in any order.
  Result<size_t> Append(uint64_t offset, const std::function<Result<uint64_t>()>& true_size,
                        const std::function<Result<size_t>(uint64_t offset)>& write);

  // A read of a page beyond the end has had its answer, and the kernel takes its start for the size.
  std::atomic<bool> overshot = false;

 private:
  // Appends that nothing else came between.
  struct Run {
    uint64_t told_begin = 0;
    uint64_t true_begin = 0;
    uint64_t bytes = 0;
  };

  std::atomic<bool> told_ = false;
  IoMutex mutex_;
  std::optional<Run> run_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::fs::fuse
