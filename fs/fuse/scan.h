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
// and so does one that reads through a mapping. Safe for concurrent use.
class Scan {
 public:
  // The kernel's requests run ahead of the reader, and out of order, by less than this.
  static constexpr uint64_t kLeadBytes = 6 * kMiB;

  // `counters` gives those of the thread that reads. It may wait, and is seldom called.
  using Counters = std::function<std::optional<IoCounts>()>;

  // Call it as a request arrives, since answers may be in any order.
  void NoteRequest(metad::Range request);
  // Returns what the kernel should drop now, which is usually nothing.
  // That is only ever what was answered. Dropping a page waits for its read, and if the daemon were killed
  // meanwhile, that thread would wait for ever and keep the mount alive.
  metad::RangeSet NoteAnswer(metad::Range request, const Counters& counters);

 private:
  enum class Verdict : uint8_t { kOpen, kDrop, kKeep };

  void Judge(const std::optional<IoCounts>& counts, uint64_t look_bytes);

  std::mutex mutex_;
  Verdict verdict_ = Verdict::kOpen;
  metad::Range run_;          // Of requests, less what was dropped.
  metad::RangeSet answered_;  // Of the run.
  uint64_t next_look_bytes_ = 0;
  std::optional<uint64_t> thread_read_bytes_;  // At the first look.
};

}  // namespace tierfs::fs::fuse
