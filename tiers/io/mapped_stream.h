#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>

#include "base/bytes.h"

namespace tierfs::tiers {

// Shows a file in the kernel's cache, without a copy, to a reader who goes from front to back. Only a system
// call may read the bytes: if the file is cut short meanwhile it fails, where a thread would get SIGBUS.
// Safe for concurrent use.
class MappedStream {
 public:
  static constexpr uint64_t kWindowBytes = 8 * kMiB;
  static constexpr uint64_t kWindowsAhead = 3;

  // The descriptor must outlive it.
  explicit MappedStream(int fd) : fd_(fd) {}

  // The reader has come to these bytes. Null unless they are mapped and at hand. Does not wait.
  std::shared_ptr<const char> Reach(uint64_t offset, size_t size);
  // Brings what follows the last bytes reached into this processor's cache. FUSE copies a page at a time, and
  // would wait for memory at each.
  void WarmNext();
  // Has the kernel read one more window ahead of the reader, and maps it. Before Linux 5.14 nothing is
  // mapped.
  void MapAhead();

 private:
  struct Window {
    uint64_t number = 0;
    std::shared_ptr<const char> data;
    size_t size = 0;
  };

  Window& PlaceOf(uint64_t number) { return windows_.at(number % windows_.size()); }
  [[nodiscard]] Window Map(uint64_t number) const;

  const int fd_;
  std::mutex mutex_;
  std::array<Window, kWindowsAhead + 1> windows_;
  uint64_t reached_ = 0;  // The reader's window.
  uint64_t next_offset_ = 0;
  size_t next_size_ = 0;
  bool mapping_ = false;  // Two at once would make a disk seek between them.
};

}  // namespace tierfs::tiers
