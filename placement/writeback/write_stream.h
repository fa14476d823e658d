#pragma once

#include "placement/writeback/schedule/drains.h"

namespace tierfs::placement {

// The landing of a file that is under its names stays for writers in `sync` or `bypass` mode. It keeps its
// intent and the backing file open, so that each further write costs only a look at the file, its bytes and
// one sync.
class WriteStream {
 public:
  // For a writer, with no lock held. True once what it has written is durable in the backing file, and
  // recorded so. Otherwise it has to wait for a whole landing.
  static bool Await(Drains& drains, Layout& layout);
  // Before such a wait.
  static void End(Layout& layout);

  // For the landing. Needs the layout's lock, and is false unless a writer waits.
  explicit WriteStream(Layout& layout);
  WriteStream(const WriteStream&) = delete;
  WriteStream& operator=(const WriteStream&) = delete;
  // Takes the lock.
  ~WriteStream();
  explicit operator bool() const { return writes_ != nullptr; }

  // Lets go the writers that had come by the last of these calls, and waits a moment for more. True if any
  // came. Needs the lock, and lets go of it meanwhile.
  bool Next(LayoutLock& lock);

 private:
  Layout& layout_;
  metad::WaitingWrites* writes_ = nullptr;
  uint64_t covered_ = 0;
  const Instant began_ = Clock::Now();
};

}  // namespace tierfs::placement
