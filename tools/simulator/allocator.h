#pragma once

#include <functional>
#include <limits>

#include "placement/policies/decision.h"
#include "tools/simulator/hierarchy.h"

namespace tierfs::simulator {

// Finds space in the tiers, in the steps of placement::Room. The space changes hands at once, and the moves
// that this takes are booked from `at` on, which they advance.
class Allocator {
 public:
  // What may be pushed out of a tier. Never what is pinned.
  struct Push {
    Moment colder_than = std::numeric_limits<Moment>::max();
    bool moves_down = false;
    bool dirty_too = false;
    bool awaited_too = false;
    const Segment* spared = nullptr;  // The one that space is wanted for.
  };

  Allocator(const Agenda& agenda, Hierarchy& hierarchy, Devices& devices, Report& report)
      : agenda_(agenda), hierarchy_(hierarchy), devices_(devices), report_(report) {}

  placement::Decision Choose(const File& file, uint64_t index, Range span, bool dirty);
  std::optional<Piece> For(const File& file, uint64_t index, Range span, bool dirty, Instant& at);
  std::optional<Piece> ForPinned(const File& file, const Segment* segment, Range span, Instant& at);
  std::optional<Piece> InTier(size_t tier, Range span, const Push& push, Instant& at);

  // These are true if they freed anything.
  bool Clear(size_t tier, uint64_t bytes, const Push& push, Instant& at);
  bool ClearPinned(size_t tier, Instant& at);
  bool Demote(Segment& segment, const Segment* spared, Instant& at);

  // Copies a segment to another bucket, or makes an empty one there. The caller relists it.
  Segment& Rehouse(File& file, uint64_t index, const Piece& piece, Instant& at);
  void Move(Segment& segment, const Piece& piece, Instant& at);

 private:
  std::optional<Piece> AsDecided(const placement::Decision& decision, Range span, Push push, Instant& at);
  // Goes through those whose `key` is at most `most`, until `bytes` are free. Returns the bytes freed.
  uint64_t PushOut(size_t tier, EvictionList list, uint64_t bytes, double Resident::* key, double most,
                   const Push& push, Instant& at);
  bool Evict(Segment& segment);

  const Agenda& agenda_;
  Hierarchy& hierarchy_;
  Devices& devices_;
  Report& report_;
};

}  // namespace tierfs::simulator
