#pragma once

#include "placement/cache/traffic.h"
#include "prefetch/order_queue.h"
#include "tools/simulator/allocator.h"

namespace tierfs::simulator {

// Carries out a forecast, as placement::Loader does.
class Loader {
 public:
  Loader(const Agenda& agenda, Hierarchy& hierarchy, Devices& devices, Allocator& allocator,
         placement::Traffic& traffic)
      : agenda_(agenda), hierarchy_(hierarchy), devices_(devices), allocator_(allocator), traffic_(traffic) {}

  // `range` of the file lies within one segment. Returns when it is done.
  Instant Load(File& file, Range range, const prefetch::Order& order);

 private:
  // False if it found no room.
  bool Fetch(File& file, uint64_t index, Range range, const prefetch::Order& order, Instant& at);
  void Raise(Segment& segment, const prefetch::Order& order, Instant& at);
  [[nodiscard]] size_t FastestTier(const File& file, const prefetch::Order& order) const;
  std::optional<Piece> FindRoom(File& file, uint64_t index, Range span, const prefetch::Order& order,
                                size_t slowest, Instant& at);
  // Marks `bytes` more of a clean segment as awaited, or just prolongs the wait.
  void Await(Segment& segment, const prefetch::Order& order, uint64_t bytes);

  const Agenda& agenda_;
  Hierarchy& hierarchy_;
  Devices& devices_;
  Allocator& allocator_;
  placement::Traffic& traffic_;
};

}  // namespace tierfs::simulator
