#pragma once

#include <absl/container/btree_set.h>

#include <atomic>
#include <deque>
#include <utility>

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/packer.h"
#include "placement/policies/bursts.h"
#include "placement/writeback/schedule/activity.h"

namespace tierfs::placement {

// Looks after the tiers in the background: moves data down between bursts and hot data up, gathers files into
// one tier, checksums closed files, has segments packed, and shrinks memory tiers when the job needs the
// memory. It gives way to the job, and sleeps when there is no work.
class Organizer {
 public:
  Organizer(const Settings& settings, Hierarchy& hierarchy, metad::Layouts& layouts, Allocator& allocator,
            Buffer& buffer, Backlog& backlog, Packer& packer, const Activity& activity)
      : settings_(settings),
        hierarchy_(hierarchy),
        layouts_(layouts),
        allocator_(allocator),
        buffer_(buffer),
        backlog_(backlog),
        packer_(packer),
        activity_(activity),
        mover_(hierarchy) {}
  ~Organizer() { Stop(); }

  // organizer.cc: the thread, and what it is told.
  void Start();
  void Stop();
  // Data was added to the tiers, `burst_bytes` of it by writes whose policy wants room for the next. Cheap.
  void NoteGrowth(uint64_t burst_bytes = 0);
  // Something has landed. Cheap.
  void NoteLanding();
  // False if too many are waiting, and the caller should checksum it itself.
  bool ChecksumLater(LayoutPtr layout);
  // These need the layout's lock, and do nothing if its policy does not call for it.
  // The segment has become hotter.
  void Offer(const Layout& layout, uint64_t index);
  // The file should be in one tier.
  void GatherLater(const Layout& layout);

 private:
  using Chore = std::pair<FileId, uint64_t>;

  void Run();
  void Wake() REQUIRES(mutex_);
  // Each chore does a little, and returns when it should be done again.
  Instant ChecksumSome();
  Instant PublishClean();
  Instant PackSome();

  // organizer_moves.cc
  Instant FreeRoom();
  bool FreeRoomIn(size_t tier);
  Instant PromoteSome();
  void Promote(FileId file, uint64_t index);
  Instant GatherSome();
  // True if there is more to do.
  bool Gather(Layout& layout);
  std::optional<size_t> GatheringTier(const Layout& layout);
  [[nodiscard]] size_t BatchSize() const;
  [[nodiscard]] Instant AfterBatch() const;
  [[nodiscard]] uint64_t LeastBurstBytes() const {
    return Bursts::kLeastSegments * hierarchy_.segment_bytes();
  }

  // organizer_memory.cc
  Instant FitMemory();
  Instant Shed();
  Instant WarmRoom();
  Instant EnlargePages();

  const Settings& settings_;
  Hierarchy& hierarchy_;
  metad::Layouts& layouts_;
  Allocator& allocator_;
  Buffer& buffer_;
  Backlog& backlog_;
  Packer& packer_;
  const Activity& activity_;
  Mover mover_;
  Thread thread_;

  // The thread's own.
  Bursts bursts_;
  bool freeing_ = false;
  // What the fastest tier had reserved when no more pages could be enlarged.
  uint64_t enlarged_at_bytes_ = 0;
  uint64_t warm_bytes_ = 0;  // Of free memory, while that is wanted.
  Instant publish_due_ = Instant::max();

  std::atomic<uint64_t> burst_bytes_ = 0;
  std::atomic<bool> asleep_ = false;  // With no timer.
  std::atomic<bool> publishing_ = false;
  std::atomic<bool> packing_ = false;
  bool any_shared_ = false;
  bool any_packs_ = false;

  Mutex mutex_;
  Condition wake_;
  bool woken_ PROTECTED_BY(mutex_) = false;
  bool stopping_ PROTECTED_BY(mutex_) = false;
  std::deque<std::pair<Instant, LayoutPtr>> unchecksummed_ PROTECTED_BY(mutex_);
  absl::btree_set<Chore> offers_ PROTECTED_BY(mutex_);
  Instant offers_due_ PROTECTED_BY(mutex_);
  absl::btree_set<FileId> scattered_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::placement
