#pragma once

#include <absl/container/btree_map.h>

#include <array>

#include "placement/policies/bursts.h"
#include "placement/policies/pacing.h"
#include "placement/writeback/activity.h"
#include "tools/simulator/allocator.h"

namespace tierfs::simulator {

// The moves of placement::Organizer, in virtual time: down between bursts, up when hot, and together.
class Organizer {
 public:
  Organizer(const placement::Settings& settings, Agenda& agenda, Hierarchy& hierarchy, Allocator& allocator,
            const placement::Activity& activity)
      : settings_(settings),
        agenda_(agenda),
        hierarchy_(hierarchy),
        allocator_(allocator),
        activity_(activity) {}

  void NoteWrite(const File& file, uint64_t bytes);
  // The segment has become hotter.
  void Offer(const Segment& segment);
  void NoteClose(File& file);

 private:
  void WakeAt(Instant due);
  void Run();
  // Each chore does a little, and returns when it should be done again.
  Instant FreeRoom();
  bool FreeRoomIn(size_t tier);
  Instant PromoteSome();
  void Promote(Segment& segment);
  Instant GatherSome();
  bool Gather(File& file);

  [[nodiscard]] size_t BatchSize() const { return placement::MovesInBatch(activity_.busy(agenda_.now())); }
  [[nodiscard]] Instant AfterBatch() const;
  // The mover that is free first. A move advances it.
  Instant& Mover();

  const placement::Settings& settings_;
  Agenda& agenda_;
  Hierarchy& hierarchy_;
  Allocator& allocator_;
  const placement::Activity& activity_;

  Instant wakes_at_ = Instant::max();
  std::array<Instant, placement::kMovesAtOnce> movers_{};
  placement::Bursts bursts_;
  uint64_t burst_bytes_ = 0;
  bool freeing_ = false;
  absl::btree_map<SegmentKey, File*> offers_;
  Instant offers_due_;
  absl::btree_map<FileId, File*> scattered_;
};

}  // namespace tierfs::simulator
