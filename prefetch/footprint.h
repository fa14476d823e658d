#pragma once

#include <absl/container/flat_hash_set.h>

#include "prefetch/predictors/reach.h"

namespace tierfs::prefetch {

// The segments of a file that one epoch has read or forecast. As long as those that were read fit in the
// tiers, the job may come back to them, so only the very next segment is worth pushing one out. Once they do
// not, it stops counting.
class Footprint {
 public:
  explicit Footprint(bool outgrown = false) : outgrown_(outgrown) {}

  [[nodiscard]] bool outgrown() const { return outgrown_; }

  void NoteRead(uint64_t index, uint64_t file_bytes, const Conditions& conditions) {
    if (outgrown_ || file_bytes <= conditions.room_bytes) return;
    ahead_.erase(index);
    read_.insert(index);
    if (read_.size() <= std::min(conditions.room_bytes / conditions.segment_bytes, kMostSegments)) return;
    *this = Footprint(/*outgrown=*/true);
  }

  [[nodiscard]] bool IsNext(uint64_t index) const { return ahead_.empty() && !read_.contains(index); }

  [[nodiscard]] bool HasRoomFor(uint64_t index, const Conditions& conditions) const {
    return read_.size() + ahead_.size() < conditions.room_bytes / conditions.segment_bytes || read_.empty() ||
           read_.contains(index) || ahead_.contains(index);
  }

  // Even a move up then pushes a segment out, since it takes room in two tiers for a moment.
  [[nodiscard]] bool FillsTiers(const Conditions& conditions) const {
    const uint64_t room = conditions.room_bytes / conditions.segment_bytes;
    return !read_.empty() &&
           read_.size() + ahead_.size() + (conditions.near_bytes / conditions.segment_bytes) > room;
  }

  void NoteForecast(uint64_t index) {
    if (!read_.empty() && !read_.contains(index)) ahead_.insert(index);
  }

 private:
  // Beside so many, what is fetched ahead pushes out too little to matter.
  static constexpr uint64_t kMostSegments = 8192;

  absl::flat_hash_set<uint64_t> read_;
  absl::flat_hash_set<uint64_t> ahead_;
  bool outgrown_;
};

}  // namespace tierfs::prefetch
