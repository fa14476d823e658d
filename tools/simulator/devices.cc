#include "tools/simulator/devices.h"

#include <cmath>

#include "metad/layout/layout.h"

namespace tierfs::simulator {
namespace {

// A tier is read in whole checksummed blocks.
constexpr uint64_t kBlockBytes = kSegmentBytes / metad::kBlocksPerSegment;

// A device may take no time, and decisions divide by its figures.
tiers::Speed Finite(tiers::Speed speed, tiers::Speed usual) {
  if (std::isinf(speed.bytes_per_second)) speed.bytes_per_second = 0;
  return speed.Or(usual);
}

}  // namespace

Result<std::unique_ptr<Devices>> Devices::Make(const Setup& setup, const Agenda& agenda, Report& report) {
  tiers::Testbed testbed(setup.hardware.catalog, setup.hardware.slowdown);
  auto devices = std::make_unique<Devices>(agenda, report);
  devices->backing_ = TRY(testbed.Add(setup.hardware.backing));
  devices->observed_.Reset(Finite(devices->backing_->speed(false), tiers::kUsualBackingSpeed));
  for (const TierSetup& tier : setup.tiers) {
    auto& models = devices->tiers_.emplace_back();
    for (const DeviceSetup& device : tier.devices) models.push_back(TRY(testbed.Add(device.emulation)));
  }
  return devices;
}

Instant Devices::Book(tiers::DeviceModel& device, const tiers::DeviceRequest& request, Instant start) const {
  return std::min(device.BookAhead(request, start, agenda_.now()), kEndOfTime);
}

Instant Devices::Load(const Segment& segment, Range range, Instant start) {
  const Range blocks{RoundDown(range.begin, kBlockBytes), RoundUp(range.end, kBlockBytes)};
  return Transfer(segment, segment.piece, segment.valid.Within(blocks), false, start);
}

Instant Devices::Store(const Segment& segment, const Piece& piece, const RangeSet& ranges, Instant start) {
  report_.tiers[piece.tier].written_bytes += ranges.bytes();
  return Transfer(segment, piece, ranges, true, start);
}

Instant Devices::Transfer(const Segment& segment, const Piece& piece, const RangeSet& ranges, bool writes,
                          Instant start) {
  tiers::DeviceModel& device = *tiers_[piece.tier][piece.device];
  Instant end = start;
  for (const Range range : ranges) {
    const uint64_t offset = (segment.index * kSegmentBytes) + range.begin;
    end = std::max(end, Book(device, {writes, segment.file->traced.id, offset, range.size()}, start));
  }
  return end;
}

tiers::Speed Devices::SpeedOf(size_t tier, size_t device, bool writes) const {
  return Finite(tiers_[tier][device]->speed(writes), tiers::kUsualMemorySpeed);
}

Instant Devices::Fetch(File& file, uint64_t index, const RangeSet& ranges, Instant start) {
  if (!file.opened_at) file.opened_at = Ask(1, false, start);
  start = std::max(start, *file.opened_at);
  Instant end = start;
  for (const Range range : ranges) {
    const uint64_t offset = (index * kSegmentBytes) + range.begin;
    end = std::max(end, Book(*backing_, {false, file.traced.id, offset, range.size()}, start));
  }
  observed_.Observe(ranges.bytes(), Seconds(end - start));
  report_.backing_read_bytes += ranges.bytes();
  return end;
}

Instant Devices::Land(const File& file, Range range, Instant start) {
  report_.backing_written_bytes += range.size();
  return Book(*backing_, {true, file.traced.id, range.begin, range.size()}, start);
}

Instant Devices::Ask(unsigned count, bool writes, Instant start) {
  for (; count > 0; --count) start = Book(*backing_, {.writes = writes}, start);
  return start;
}

}  // namespace tierfs::simulator
