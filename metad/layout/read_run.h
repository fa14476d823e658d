#pragma once

#include "base/bytes.h"
#include "metad/layout/range_set.h"

namespace tierfs::metad {

// Tells whether a file is being read from front to back, by reads that may overtake each other.
class ReadRun {
 public:
  void Note(Range read, uint64_t file_bytes) {
    if (read.begin + kSlackBytes < span_.end || read.begin > span_.end + kSlackBytes ||
        read.end <= span_.begin) {
      span_ = read;
      bytes_ = 0;
    }
    if (bytes_ == 0) from_start_of_large_ = read.begin == 0 && file_bytes >= kLargeFileBytes;
    span_.end = std::max(span_.end, read.end);
    bytes_ += read.size();
  }

  // Long, and with no more gaps than overtaking leaves.
  [[nodiscard]] bool streaming() const {
    return span_.size() >= (from_start_of_large_ ? kLeastFirstBytes : kLeastBytes) &&
           bytes_ >= span_.size() / 4 * 3;
  }

 private:
  static constexpr uint64_t kLeastBytes = 32 * kMiB;
  // Well below that, or random reads from a file of that size would pass for a stream.
  static constexpr uint64_t kSlackBytes = 10 * kMiB;
  // More than a header.
  static constexpr uint64_t kLeastFirstBytes = 4 * kMiB;
  static constexpr uint64_t kLargeFileBytes = 256 * kMiB;

  bool from_start_of_large_ = false;
  Range span_;
  uint64_t bytes_ = 0;
};

}  // namespace tierfs::metad
