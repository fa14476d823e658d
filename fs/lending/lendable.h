#pragma once

#include "fs/file_system.h"
#include "metad/layout/layout.h"

namespace tierfs::fs {

// One open file of this node, as its leases need it. All the rest is called with its mutex.
class Lendable {
 public:
  // A process has written these bytes into the layout that was the target.
  struct Written {
    metad::Range range;
    uint64_t old_size = 0;   // Of that layout.
    uint64_t new_bytes = 0;  // That the tiers did not hold before.
    Instant lent_at;
    Duration took{};
    Timestamp at;  // Of the last write, by this node's clock.
  };

  // A layout of this node that has the present bytes of a segment, from its start, unless it has lost them.
  struct Source {
    metad::LayoutPtr layout;
    uint64_t bytes = 0;
  };

  virtual ~Lendable() = default;

  // It may be a layout's own.
  virtual IoMutex& mutex() = 0;

  // The layout that takes its writes just now.
  virtual metad::LayoutPtr Target() = 0;
  virtual Result<> NoteLentForWriting() = 0;
  virtual void NoteWritten(const OpenFile& as_opened, const Written& written) = 0;

  // Finds out where the bytes near `offset` are, and returns the file's size. EAGAIN if none may be shown.
  virtual Result<uint64_t> PrepareToShow(uint64_t offset) = 0;
  // With no layout if there is none, or that is not known.
  virtual Source SourceOf(uint64_t index) = 0;
  virtual void NoteRead(const OpenFile& as_opened, metad::Range range, uint64_t file_bytes) = 0;
};

}  // namespace tierfs::fs
