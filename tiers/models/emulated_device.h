#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>

#include "tiers/models/device_model.h"

namespace tierfs::tiers {

// Returns at `due`, to within microseconds unless many threads wait at once.
void WaitUntil(Instant due);

// Holds real I/O to the times of a model. Safe for concurrent use.
class EmulatedDevice {
 public:
  // The real I/O goes between Begin and End, so that its time is part of the modelled time.
  struct Booking {
    Instant start;
    Instant due;
  };

  // Null if nothing is to be emulated.
  static Result<std::shared_ptr<EmulatedDevice>> Make(Testbed& testbed, const Emulation& emulation);
  EmulatedDevice(std::unique_ptr<DeviceModel> model, double slowdown)
      : model_(std::move(model)), slowdown_(slowdown) {}

  Booking Begin(const DeviceRequest& request, Instant start = Clock::Now()) {
    return {start, model_->Book(request, start)};
  }
  // Counts how far the real I/O has overrun the model.
  void Note(const Booking& booking, Instant done = Clock::Now());
  void End(const Booking& booking) {
    Note(booking);
    WaitUntil(booking.due);
  }

  // A warning with its remedy, if the host has been too slow for the model.
  [[nodiscard]] std::optional<std::string> Shortfall() const;
  // Likewise, if a host that is at best this fast is bound to be.
  [[nodiscard]] std::optional<std::string> Shortfall(Speed host) const;
  [[nodiscard]] uint64_t requests() const { return requests_; }
  [[nodiscard]] const DeviceModel& model() const { return *model_; }

 private:
  [[nodiscard]] std::optional<std::string> WarnIfSlow(std::string_view verb, double times) const;

  const std::unique_ptr<DeviceModel> model_;
  const double slowdown_;
  std::atomic<uint64_t> requests_ = 0;
  std::atomic<int64_t> modelled_ns_ = 0;
  std::atomic<int64_t> overrun_ns_ = 0;
};

// That of the model if there is a device, and `usual` for what that leaves open.
Speed ExpectedSpeed(const EmulatedDevice* device, bool writes, Speed usual);

// Makes its scope last as long as a request does. With a null device it does nothing.
class EmulatedRequest {
 public:
  explicit EmulatedRequest(EmulatedDevice* device, const DeviceRequest& request = {}) : device_(device) {
    if (device_ != nullptr) booking_ = device_->Begin(request);
  }
  EmulatedRequest(const EmulatedRequest&) = delete;
  EmulatedRequest& operator=(const EmulatedRequest&) = delete;
  ~EmulatedRequest() {
    if (device_ != nullptr) device_->End(booking_);
  }

 private:
  EmulatedDevice* device_;
  EmulatedDevice::Booking booking_;
};

}  // namespace tierfs::tiers
