#pragma once

#include <sys/types.h>

#include <optional>

#include "tiers/models/emulated_device.h"
#include "tools/emulator/callers.h"
#include "tools/emulator/vigil.h"

namespace tierfs::fs::emulator {

// One request of the kernel, from its arrival to its answer, on the thread that serves it.
class Turn {
 public:
  Turn(tiers::EmulatedDevice& device, Callers& callers, Vigil& vigil, pid_t caller, Instant arrival);
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;
  ~Turn();

  static Turn& Current();

  // The real I/O goes between these two. libfuse may make several calls for one request: the first counts.
  void Book(const tiers::DeviceRequest& request);
  void Wait() const { tiers::WaitUntil(booking_->due); }

 private:
  tiers::EmulatedDevice& device_;
  Callers& callers_;
  Vigil& vigil_;
  const pid_t caller_;
  const Instant arrival_;
  std::optional<tiers::EmulatedDevice::Booking> booking_;
};

}  // namespace tierfs::fs::emulator
