#pragma once

#include <optional>

#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/cache/organizer.h"
#include "placement/reading/base_reader.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::placement {

// Brings bytes of the backing directory into the tiers before any program reads them. Whoever wants bytes
// that are on their way waits for them, so each is fetched once. Safe for concurrent use.
class Loader {
 public:
  struct Order {
    Range range;  // Of the file.
    // It goes to the fastest of these tiers that has room, or colder clean data to push down or out. What
    // is in a slower one already is moved up; what is in a faster one stays.
    size_t fastest_tier = 0;
    size_t slowest_tier = SIZE_MAX;
    // Set for a prediction, to the predictor's number, below kMostForecasters. Such bytes are safe from
    // eviction until they are read or `expected_within` has passed, may take up to half of a tier, and never
    // push out hotter, pinned or dirty data. Staging in pushes out whatever is not pinned or awaited.
    std::optional<uint8_t> forecaster;
    Duration expected_within{};
    metad::Heat heat;  // What is remembered of these segments. It says what counts as hotter.
    std::optional<Moment> spares_since;  // What was read since then counts as hotter too.
  };

  struct Loaded {
    uint64_t fetched_bytes = 0;
    uint64_t moved_bytes = 0;
    bool out_of_room = false;  // It stopped short, and fetched nothing that it could not keep.
  };

  // While one lives, the file's backing descriptor stays open from one fetch to the next.
  class Hold {
   public:
    explicit Hold(LayoutPtr layout);
    ~Hold();
    Hold(const Hold&) = delete;
    Hold& operator=(const Hold&) = delete;

   private:
    LayoutPtr layout_;
  };

  Loader(Hierarchy& hierarchy, Backlog& backlog, Allocator& allocator, Buffer& buffer, Organizer& organizer,
         BaseReader& bases)
      : hierarchy_(hierarchy),
        backlog_(backlog),
        allocator_(allocator),
        buffer_(buffer),
        organizer_(organizer),
        bases_(bases) {}

  // Goes segment by segment, so call it from many threads for many in flight. Takes the layout's lock, and
  // holds it across no transfer. Does nothing for a file in bypass mode.
  Result<Loaded> Load(Layout& layout, const Order& order);

  // Gives a segment in the tiers the heat that was remembered of it, if that is more than it has, and lets
  // the organizer place it accordingly. Takes the layout's lock.
  void Warm(Layout& layout, uint64_t index, const metad::Heat& heat);

  // Keeps what the tiers hold of `range` from eviction for a while, as if it had just been staged in. Zero
  // ends that. Takes the layout's lock.
  void Shield(Layout& layout, Duration duration, Range range = Range::From(0));

  // Lets what was predicted of `range`, and is still unread, be the first to go. Takes the layout's lock.
  void GiveUp(Layout& layout, Range range);

 private:
  // These let go of the lock meanwhile.
  Result<> Fetch(Layout& layout, LayoutLock& lock, uint64_t index, Range range, const Order& order,
                 Loaded& loaded);
  void Raise(Layout& layout, LayoutLock& lock, uint64_t index, const Order& order, Loaded& loaded);
  std::optional<Piece> FindRoom(Layout& layout, LayoutLock& lock, uint64_t index, Range span,
                                const Order& order, size_t slowest);

  Hierarchy& hierarchy_;
  Backlog& backlog_;
  Allocator& allocator_;
  Buffer& buffer_;
  Organizer& organizer_;
  BaseReader& bases_;
};

}  // namespace tierfs::placement
