#pragma once

#include <memory>
#include <vector>

#include "tiers/models/device_model.h"
#include "tools/simulator/agenda.h"
#include "tools/simulator/records.h"
#include "tools/simulator/report.h"

namespace tierfs::simulator {

// Books transfers on the device models, and counts them. Each starts at `start`, and returns when it ends.
class Devices {
 public:
  // Fails only on an unknown name.
  static Result<std::unique_ptr<Devices>> Make(const Setup& setup, const Agenda& agenda, Report& report);

  // The tiers.
  Instant Load(const Segment& segment, Range range, Instant start);
  Instant Store(const Segment& segment, const Piece& piece, const RangeSet& ranges, Instant start);
  [[nodiscard]] tiers::Speed SpeedOf(size_t tier, size_t device, bool writes) const;

  // The backing directory. A fetch opens the backing file if need be.
  Instant Fetch(File& file, uint64_t index, const RangeSet& ranges, Instant start);
  Instant Land(const File& file, Range range, Instant start);
  // Requests without bytes, one after another.
  Instant Ask(unsigned count, bool writes, Instant start);
  // As the daemon would have observed it.
  [[nodiscard]] tiers::Speed backing_speed() const { return observed_.speed(); }

  Devices(const Agenda& agenda, Report& report) : agenda_(agenda), report_(report) {}

 private:
  Instant Book(tiers::DeviceModel& device, const tiers::DeviceRequest& request, Instant start) const;
  Instant Transfer(const Segment& segment, const Piece& piece, const RangeSet& ranges, bool writes,
                   Instant start);

  const Agenda& agenda_;
  Report& report_;
  std::vector<std::vector<std::unique_ptr<tiers::DeviceModel>>> tiers_;
  std::unique_ptr<tiers::DeviceModel> backing_;
  tiers::SpeedModel observed_;
};

}  // namespace tierfs::simulator
