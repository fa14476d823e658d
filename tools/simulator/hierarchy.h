#pragma once

#include <array>
#include <optional>
#include <span>
#include <vector>

#include "placement/policies/ranker.h"
#include "tools/simulator/agenda.h"
#include "tools/simulator/devices.h"
#include "tools/simulator/residents.h"

namespace tierfs::simulator {

struct Tier {
  Residents& list(EvictionList which) { return lists[static_cast<size_t>(which)]; }

  uint64_t capacity_bytes = 0;
  uint64_t used_bytes = 0;
  uint64_t dirty_bucket_bytes = 0;
  std::vector<placement::DeviceView> devices;
  placement::Spread spread = placement::Spread::kWeighted;
  uint64_t turn = 0;
  std::array<Residents, 4> lists;
};

// The space of the tiers, and the account of what is in them. It takes no time.
class Hierarchy {
 public:
  // `oracle` ranks segments if there is one.
  Hierarchy(const Setup& setup, const Agenda& agenda, const Devices& devices, const Oracle* oracle,
            Report& report);

  [[nodiscard]] size_t size() const { return tiers_.size(); }
  Tier& operator[](size_t tier) { return tiers_[tier]; }
  // Valid until the next call.
  std::span<const placement::TierView> Views();
  // What has yet to land, so scratch aside.
  [[nodiscard]] uint64_t dirty_bytes() const { return dirty_bytes_; }
  // The share of the space that is not pinned that holds dirty data.
  double dirty_share();
  bool MayPin(size_t tier, uint64_t bytes);

  // A bucket whose window holds `span`, if the tier has free space.
  std::optional<Piece> Allocate(size_t tier, Range span);
  // The file's segment, which is made if need be, in `piece`. Its old bucket is freed.
  Segment& Settle(File& file, uint64_t index, const Piece& piece);
  void Drop(Segment& segment);

  // Notes a request for bytes of the segment, and ranks it. True if that is a new reference.
  bool Touch(Segment& segment, Range range);
  // By its heat. `used`: just now, and not when it was last ranked.
  void Rank(Segment& segment, bool used);
  void NoteLeaving(const Segment& segment) { ranker_.NoteEvicted(segment.rank); }
  // Call it after any change to a segment.
  void Relist(Segment& segment);
  // The same, but quicker, for a listed segment that has only been read or ranked since.
  void Rerank(Segment& segment);

 private:
  void Free(const Piece& piece);
  EvictionList ListOf(const Segment& segment);
  void Count(const Segment& segment, bool add);

  const Agenda& agenda_;
  placement::Ranker ranker_;
  const Oracle* oracle_;
  Report& report_;
  std::vector<Tier> tiers_;
  std::vector<placement::TierView> views_;
  uint64_t dirty_bytes_ = 0;
  Moment last_use_ = 1e-9;  // Zero stands for never.
};

}  // namespace tierfs::simulator
