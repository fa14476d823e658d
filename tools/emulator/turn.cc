#include "tools/emulator/turn.h"

#include "base/env/blocking.h"

namespace tierfs::fs::emulator {
namespace {

thread_local Turn* current_turn = nullptr;

}  // namespace

Turn::Turn(tiers::EmulatedDevice& device, Callers& callers, Vigil& vigil, pid_t caller, Instant arrival)
    : device_(device), callers_(callers), vigil_(vigil), caller_(caller), arrival_(arrival) {
  current_turn = this;
}

Turn::~Turn() {
  current_turn = nullptr;
  if (!booking_) return;
  const Instant now = Clock::Now();
  // What the caller's next request can make up for is not yet lost.
  device_.Note(*booking_, now - callers_.Answered(caller_, booking_->due, now));
}

Turn& Turn::Current() { return *current_turn; }

void Turn::Book(const tiers::DeviceRequest& request) {
  constexpr Duration kWorthHandingOver = std::chrono::microseconds(200);
  // Beside a longer request, the time to wake its caller is small.
  constexpr Duration kWorthAVigil = std::chrono::milliseconds(2);
  if (booking_) return;
  const Callers::Start start = callers_.Arrived(caller_, arrival_, request.bytes);
  const std::optional<tiers::DeviceRequest> whole = callers_.Uncut(caller_, request);
  booking_ = whole ? device_.Begin(*whole, start.moment)
                   : tiers::EmulatedDevice::Booking{start.moment, start.moment};
  if (whole && start.alone && booking_->due - booking_->start < kWorthAVigil)
    vigil_.KeepFor(caller_, arrival_);
  // Only now may the next request be read, so that the device meets them in their order.
  if (!start.alone || booking_->due - arrival_ > kWorthHandingOver) AboutToBlock();
}

}  // namespace tierfs::fs::emulator
