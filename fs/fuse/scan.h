#pragma once

#include <functional>
#include <mutex>
#include <optional>

#include "base/bytes.h"
#include "fs/fuse/caller_info.h"
#include "metad/range_set.h"

namespace tierfs::fs::fuse {

// Follows one cached descriptor through a file that is too large for the fastest tier, and says which pages
// its reader has left behind.
//
// Kept, they would be one more copy of the file, in memory that is taken from the job page by page. Dropped,
// the same few pages serve the whole pass. A reader that comes back for any of them keeps all from then on,
// and so does one that has the file mapped. Safe for concurrent use.
class Scan {
 public:
  // The kernel's requests run ahead of the reader, and out of order, by less than this.
  static constexpr uint64_t kLeadBytes = 6 * kMiB;

  // `counters` gives those of the thread that reads. It may wait, and is seldom called.
  using Counters = std::function<std::optional<IoCounts>()>;

  // Notes a request that was answered. Returns what the kernel should drop now, which is usually nothing.
  metad::Range Note(metad::Range request, const Counters& counters);

 private:
  enum class Verdict : uint8_t { kOpen, kDrop, kKeep };

  void Judge(const Counters& counters);

  std::mutex mutex_;
  Verdict verdict_ = Verdict::kOpen;
  metad::Range kept_;  // Of the present run of requests.
  std::optional<uint64_t> thread_read_bytes_;
};

}  // namespace tierfs::fs::fuse
