#include "tiers/models/emulated_device.h"

#include <fmt/core.h>
#include <sys/prctl.h>

#include <algorithm>
#include <cmath>

#include "base/env/blocking.h"
#include "base/env/thread.h"

namespace tierfs::tiers {
namespace {

using namespace std::chrono_literals;

// A sleep ends late by up to this, so the last of a wait is spent looking at the clock.
constexpr Duration kWakingTime = 60us;

}  // namespace

void WaitUntil(Instant due) {
  if (stand_in<Scheduler> != nullptr) {
    AboutToBlock();
    SleepUntil(due);
    return;
  }
  static std::atomic<unsigned> waiters = 0;
  thread_local const bool kPrecise = prctl(PR_SET_TIMERSLACK, 1) == 0;
  // Among many waiters, looking at the clock would take the processor from those who have work.
  const Duration margin = waiters++ == 0 && kPrecise ? kWakingTime : 0us;
  if (due - Clock::Now() > margin) {
    AboutToBlock();
    SleepUntil(due - margin);
  }
  while (Clock::Now() < due) {
  }
  --waiters;
}

Result<std::shared_ptr<EmulatedDevice>> EmulatedDevice::Make(Testbed& testbed, const Emulation& emulation) {
  if (!emulation.wanted()) return std::shared_ptr<EmulatedDevice>();
  return std::make_shared<EmulatedDevice>(TRY(testbed.Add(emulation)), testbed.slowdown());
}

void EmulatedDevice::Note(const Booking& booking, Instant done) {
  ++requests_;
  modelled_ns_ += (booking.due - booking.start).count();
  if (done > booking.due) overrun_ns_ += (done - booking.due).count();
}

std::optional<std::string> EmulatedDevice::Shortfall() const {
  constexpr Duration kHiccup = 20ms;
  if (overrun_ns_ < kHiccup.count() || modelled_ns_ == 0) return std::nullopt;
  return WarnIfSlow("took", 1 + (static_cast<double>(overrun_ns_) / static_cast<double>(modelled_ns_)));
}

std::optional<std::string> EmulatedDevice::Shortfall(Speed host) const {
  constexpr uint64_t kBytes = 128 << 10;
  const double modelled =
      std::min(model_->speed(false).SecondsFor(kBytes), model_->speed(true).SecondsFor(kBytes));
  return WarnIfSlow("of 128 KiB will take at least", host.SecondsFor(kBytes) / modelled);
}

std::optional<std::string> EmulatedDevice::WarnIfSlow(std::string_view verb, double times) const {
  constexpr double kTolerated = 1.1;
  if (times < kTolerated) return std::nullopt;
  return fmt::format(
      "this host is too slow for the emulated {}: requests {} {:.1f} times as long as modelled; slow every "
      "device alike with --slowdown {:.0f}",
      model_->type().name, verb, times, std::ceil(slowdown_ * times * kTolerated));
}

Speed ExpectedSpeed(const EmulatedDevice* device, bool writes, Speed usual) {
  if (device == nullptr) return usual;
  Speed speed = device->model().speed(writes);
  if (std::isinf(speed.bytes_per_second)) speed.bytes_per_second = 0;
  return speed.Or(usual);
}

}  // namespace tierfs::tiers
