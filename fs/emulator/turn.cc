#include "fs/emulator/turn.h"

#include "base/blocking.h"

namespace tierfs::fs::emulator {
namespace {

thread_local Turn* current_turn = nullptr;

}  // namespace

Turn::Turn(tiers::EmulatedDevice& device, Callers& callers, pid_t caller, Instant arrival)
    : device_(device), callers_(callers), caller_(caller), arrival_(arrival) {
  current_turn = this;
}

Turn::~Turn() {
  current_turn = nullptr;
  if (!booking_) return;
  const Instant now = Clock::now();
  // What the caller's next request can make up for is not yet lost.
  device_.Note(*booking_, now - callers_.Answered(caller_, booking_->due, now));
}

Turn& Turn::Current() { return *current_turn; }

void Turn::Book(const tiers::DeviceRequest& request) {
  constexpr Duration kWorthHandingOver = std::chrono::microseconds(200);
  if (booking_) return;
  const Callers::Start start = callers_.Arrived(caller_, arrival_, request.bytes);
  const std::optional<tiers::DeviceRequest> whole = callers_.Uncut(caller_, request);
  booking_ = whole ? device_.Begin(*whole, start.moment)
                   : tiers::EmulatedDevice::Booking{start.moment, start.moment};
  // Only now may the next request be read, so that the device meets them in their order.
  if (!start.alone || booking_->due - arrival_ > kWorthHandingOver) AboutToBlock();
}

}  // namespace tierfs::fs::emulator
