#pragma once

#include <absl/container/btree_set.h>

#include <memory>
#include <optional>

#include "metad/layout/heat.h"
#include "placement/policies/policy.h"
#include "placement/rules/rules.h"
#include "tools/simulator/segment_table.h"
#include "tools/simulator/survey.h"

// What a simulation knows of files and segments: as much as the daemon's layouts, less the bytes.
namespace tierfs::simulator {

using metad::Moment;
using metad::RangeSet;

struct File;

// A bucket.
struct Piece {
  uint8_t tier = 0;
  uint8_t device = 0;
  Range window;  // Of its segment.
};

// As the daemon's.
enum class EvictionList : uint8_t { kClean, kDirty, kAwaited, kPinned };

// How a segment stands in the account of the tiers.
struct Listing {
  uint8_t tier = 0;
  EvictionList list = EvictionList::kClean;
  double rank = 0;
  Moment cools_at = 0;
  uint64_t bucket_bytes = 0;  // Zero if it is not listed.
  uint64_t dirty_bytes = 0;
};

// Ranges count from the start of the segment.
struct Segment {
  // Notes a fetch. One that joins another in flight is waited for with it.
  void Expect(Range range, Instant now, Instant end, bool by_forecast) {
    const Range before = arrives_at > now ? arriving : range;
    arriving = {std::min(before.begin, range.begin), std::max(before.end, range.end)};
    arrives_at = std::max(arrives_at, end);
    arrives_by_forecast = by_forecast;
  }

  File* file = nullptr;
  uint64_t index = 0;
  Piece piece;
  RangeSet valid;
  RangeSet dirty;
  RangeSet in_flight;  // Dirty bytes that are being landed and have not been written since.

  metad::Heat heat;
  Moment cools_at = 0;
  Moment ranked_at = 0;
  double rank = 0;
  Listing listed;
  double filed_rank = 0;  // What it stands under among the Residents of its eviction list.

  // The bytes that were fetched last are there only from then on.
  Range arriving;
  Instant arrives_at;
  bool arrives_by_forecast = false;

  // Fetched for a read that has yet to come.
  uint64_t unread_bytes = 0;
  std::optional<uint8_t> forecaster;
  Moment awaited_until = 0;
};

struct File {
  File(const TracedFile& in_trace, const placement::FilePolicy& by_rules)
      : traced(in_trace),
        file_policy(by_rules),
        policy(placement::AllPolicies()[by_rules.policy]),
        bytes(in_trace.first_bytes),
        base_bytes(in_trace.first_bytes) {}

  [[nodiscard]] bool scratch() const {
    return file_policy.mode == placement::Mode::kScratch && traced.first_bytes == 0;
  }
  [[nodiscard]] bool bypasses() const { return file_policy.mode == placement::Mode::kBypass; }
  [[nodiscard]] bool predicts() const { return file_policy.prefetch && !bypasses(); }

  [[nodiscard]] Segment* Find(uint64_t index) const { return segments.Find(index); }
  // Makes it if need be.
  Segment& Keep(uint64_t index) {
    if (Segment* held = Find(index)) return *held;
    Segment& made = segments.Insert(index, std::make_unique<Segment>());
    made.file = this;
    made.index = index;
    return made;
  }
  // When a request that comes at `instant` has the file's layout.
  [[nodiscard]] Instant Unlocked(Instant instant) const {
    return instant < locked_from ? instant : std::max(instant, locked_until);
  }
  void Lock(Instant from, Instant until) {
    if (from > locked_until || from < locked_from) locked_from = from;
    locked_until = std::max(locked_until, until);
  }

  const TracedFile& traced;
  const placement::FilePolicy file_policy;
  const placement::Policy& policy;
  uint64_t bytes;
  uint64_t base_bytes;  // In the backing directory.
  SegmentTable<Segment> segments;
  absl::btree_set<uint64_t> dirty_segments;

  bool reading = false;
  bool writing = false;
  uint8_t chill = 0;                 // How many more plain hits it takes to count as warm.
  std::optional<Instant> opened_at;  // Its backing file, for fetches.
  Instant locked_from;
  Instant locked_until;
};

inline SegmentKey KeyOf(const Segment& segment) { return {segment.file->traced.id, segment.index}; }

}  // namespace tierfs::simulator
