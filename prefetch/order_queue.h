#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <deque>
#include <optional>

#include "placement/cache/traffic.h"
#include "prefetch/predictors/predictor.h"

namespace tierfs::prefetch {

// A forecast that was accepted. Bytes lie within one segment.
struct Order : Forecast {
  uint8_t predictor = 0;
  std::shared_ptr<void> hold;  // Keeps the file's backing descriptor open.
};

// Orders that wait, and which of them may start: near bytes, then listings and files, then far bytes.
// Bytes go in the order in which they are due.
class OrderQueue {
 public:
  static constexpr size_t kMostOrders = 4096;
  // Some file systems look up one name at a time in a directory, so the rest are better spent in others.
  static constexpr unsigned kMostLookups = 4;

  // False if it is full. An order for bytes that are waiting already can only bring them nearer.
  bool Add(Order order);
  // The next order that keeps the bytes in flight within `most_bytes`, or that would be alone.
  std::optional<Order> Start(uint64_t most_bytes);
  [[nodiscard]] bool CanStart(uint64_t most_bytes) { return Next(most_bytes).first != nullptr; }
  // Call for each order that was started, once its name is looked up and again when it is done.
  void LookedUp(const Order& order);
  void Finish(const Order& order);
  // Takes out the file's waiting orders for bytes within `range`.
  std::vector<Order> Cancel(FileId file, Range range);

  [[nodiscard]] size_t size() const { return near_.size() + names_.size() + far_.size(); }
  [[nodiscard]] bool empty() const { return near_.empty() && names_.empty() && far_.empty(); }
  // Waiting or in flight.
  [[nodiscard]] uint64_t pending_bytes(size_t predictor) const { return pending_bytes_[predictor]; }

 private:
  using Line = std::deque<Order>;

  std::pair<Line*, Line::iterator> Next(uint64_t most_bytes);

  Line near_;
  Line names_;
  Line far_;
  absl::btree_multiset<uint64_t> sizes_;  // Of the near and the far.
  uint64_t flying_bytes_ = 0;
  std::array<uint64_t, placement::kMostForecasters> pending_bytes_{};
  absl::flat_hash_map<FileId, unsigned> lookups_;  // In flight, by directory.
};

}  // namespace tierfs::prefetch
