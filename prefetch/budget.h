#pragma once

#include <vector>

#include "metad/store/record_cache.h"
#include "placement/cache/hierarchy.h"
#include "prefetch/credit.h"
#include "prefetch/order_queue.h"

// How much is prefetched.
namespace tierfs::prefetch {

inline constexpr size_t kMostFetches = 32;
// A file counts as cold until so many reads in a row have found their bytes in the fastest tier.
inline constexpr uint8_t kHitsToWarm = 8;

Conditions ConditionsIn(placement::Hierarchy& hierarchy, tiers::Speed backing);

// `yielding`: programs are waiting for bytes that nobody foresaw.
uint64_t MostBytesInFlight(uint64_t segment_bytes, tiers::Speed backing, bool yielding);

// Cuts bytes into segments. False if the queue is full.
bool AddBySegment(OrderQueue& queue, const Order& order, uint64_t segment_bytes);

// Decides which forecasts become orders.
class Budget {
 public:
  enum class Verdict : uint8_t { kOrder, kOrderedAlready, kRefuse };

  explicit Budget(uint64_t segment_bytes);

  // `pending_bytes`: what the predictor has ordered and not yet got.
  Verdict Judge(size_t predictor, const Forecast& forecast, uint64_t pending_bytes,
                const placement::Traffic& traffic, const Conditions& conditions, Instant now);
  void NoteOrdered(const Forecast& forecast, Instant now);

 private:
  std::vector<Credit> credits_;
  metad::RecordCache<metad::Link, Instant> ordered_names_;
};

}  // namespace tierfs::prefetch
