#include "placement/writeback/write_stream.h"

#include "base/env/blocking.h"

namespace tierfs::placement {
namespace {

// A landing that has not begun by then has something else to wait for.
constexpr Duration kLandingBeginsWithin = std::chrono::milliseconds(50);
constexpr Duration kLookAgainAfter = std::chrono::milliseconds(1);
constexpr Duration kNextWriteWithin = std::chrono::milliseconds(20);
// Flushes and removals wait for its end.
constexpr Duration kLongestStream = std::chrono::seconds(1);

}  // namespace

bool WriteStream::Await(Drains& drains, Layout& layout) {
  AboutToBlock();
  LayoutLock lock(layout.mutex);
  if (!layout.waiting_writes) layout.waiting_writes = std::make_unique<metad::WaitingWrites>();
  metad::WaitingWrites& writes = *layout.waiting_writes;
  const uint64_t ticket = ++writes.asked;
  ++writes.waiting;
  writes.to_end = false;
  writes.changed.NotifyAll();
  drains.Demand({&layout.id, 1});
  for (Instant give_up_at = Clock::Now() + kLandingBeginsWithin;
       writes.landed < ticket && Clock::Now() < give_up_at && !Interrupted();) {
    if (writes.served) give_up_at = Clock::Now() + (2 * kLandingBeginsWithin);
    // A landing that began before this writer came may have taken its bytes.
    if (!writes.served && !layout.dirty()) break;
    writes.changed.WaitFor(lock, writes.served ? kLandingBeginsWithin : kLookAgainAfter);
  }
  --writes.waiting;
  return writes.landed >= ticket;
}

void WriteStream::End(Layout& layout) {
  const LayoutLock lock(layout.mutex);
  if (!layout.waiting_writes) return;
  layout.waiting_writes->to_end = true;
  layout.waiting_writes->changed.NotifyAll();
}

WriteStream::WriteStream(Layout& layout) : layout_(layout) {
  // A writer on another node comes to wait only after its bytes have begun to land.
  if (!layout.waiting_writes || (layout.waiting_writes->waiting == 0 && layout.waiting_writes->to_end))
    return;
  writes_ = layout.waiting_writes.get();
  writes_->served = true;
  covered_ = writes_->asked;
}

bool WriteStream::Next(LayoutLock& lock) {
  writes_->landed = covered_;
  writes_->changed.NotifyAll();
  writes_->changed.WaitFor(lock, kNextWriteWithin,
                           [this] { return writes_->to_end || writes_->asked > covered_; });
  if (writes_->to_end || Clock::Now() - began_ >= kLongestStream) return false;
  return std::exchange(covered_, writes_->asked) != writes_->asked;
}

WriteStream::~WriteStream() {
  if (writes_ == nullptr) return;
  const LayoutLock lock(layout_.mutex);
  writes_->served = false;
  writes_->changed.NotifyAll();
}

}  // namespace tierfs::placement
