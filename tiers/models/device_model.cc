#include "tiers/models/device_model.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace tierfs::tiers {
namespace {

constexpr Duration kLongestBackdating = std::chrono::seconds(1);
// A drive gives its tape up after resting for this many times as long as a mount takes.
constexpr double kMountsOfRest = 10;
constexpr Speed kInstantaneous{0, std::numeric_limits<double>::infinity()};

// No figure that a user gives can overflow an Instant within a lifetime of requests.
Duration Lasting(double seconds) {
  constexpr double kDay = 86'400;
  return Duration(std::llrint(std::min(seconds, kDay) * 1e9));
}

Duration TravelAlong(const std::vector<Network::Link*>& path) {
  double seconds = 0;
  for (const Network::Link* link : path) seconds += link->speed.latency_seconds;
  return Lasting(seconds);
}

}  // namespace

DeviceModel::DeviceModel(DeviceType type, std::shared_ptr<Network> network, std::vector<Network::Link*> path)
    : type_(std::move(type)),
      network_(std::move(network)),
      path_(std::move(path)),
      read_latency_(Lasting(type_.read.latency_seconds)),
      write_latency_(Lasting(type_.write.latency_seconds)),
      travel_(TravelAlong(path_)) {}

Instant DeviceModel::Book(const DeviceRequest& request, Instant start) {
  const MutexLock lock(network_->mutex);
  const Instant horizon = start - kLongestBackdating;
  medium_.Forget(horizon);
  for (Network::Link* link : path_) link->directions.at(request.writes ? 1 : 0).Forget(horizon);
  while (!queue_.empty() && queue_.top() <= start) queue_.pop();
  if (queue_.size() >= type_.queue_depth) {
    start = queue_.top();
    queue_.pop();
  }
  Instant end = start + (request.writes ? write_latency_ : read_latency_);
  if (request.bytes > 0) end = Transfer(request, end);
  queue_.push(end);
  return end + travel_;
}

double DeviceModel::PositioningSeconds(const DeviceRequest& request, Instant start) const {
  if (!head_) return type_.mount_seconds;
  const bool rested = Seconds(start - head_->rests_since) > kMountsOfRest * type_.mount_seconds;
  const bool in_place = head_->file == request.file && head_->offset == request.offset;
  return (rested ? type_.mount_seconds : 0) + (in_place ? 0 : type_.seek_seconds);
}

// The bytes flow through the medium and every link at once, so the slowest of them decides.
Instant DeviceModel::Transfer(const DeviceRequest& request, Instant start) {
  const auto bytes = static_cast<double>(request.bytes);
  const Duration flow = Lasting(bytes / (request.writes ? type_.write : type_.read).bytes_per_second);
  const bool has_head = type_.seek_seconds > 0 || type_.mount_seconds > 0;
  const Instant medium_end =
      medium_.Book(start, has_head ? Lasting(PositioningSeconds(request, start)) + flow : flow);
  head_ = {request.file, request.offset + request.bytes, medium_end};
  Instant end = medium_end;
  for (Network::Link* link : path_) {
    Timetable& direction = link->directions.at(request.writes ? 1 : 0);
    end = std::max(end, direction.Book(medium_end - flow, Lasting(bytes / link->speed.bytes_per_second)));
  }
  return end;
}

Speed DeviceModel::speed(bool writes) const {
  Speed speed = writes ? type_.write : type_.read;
  for (const Network::Link* link : path_) {
    speed.latency_seconds += link->speed.latency_seconds;
    speed.bytes_per_second = std::min(speed.bytes_per_second, link->speed.bytes_per_second);
  }
  return speed;
}

Speed Testbed::Slowed(Speed speed) const {
  return {speed.latency_seconds * slowdown_, speed.bytes_per_second / slowdown_};
}

Result<std::unique_ptr<DeviceModel>> Testbed::Add(const Emulation& emulation) {
  DeviceType type{.name = "custom", .read = kInstantaneous, .write = kInstantaneous};
  if (!emulation.type.empty()) type = TRY(catalog_.Device(emulation.type));
  type.read = Slowed(emulation.speed.Or(type.read));
  type.write = Slowed(emulation.speed.Or(type.write));
  type.seek_seconds *= slowdown_;
  type.mount_seconds *= slowdown_;
  std::vector<Network::Link*> path;
  const MutexLock lock(network_->mutex);
  for (const std::string& name : emulation.links) {
    const Speed speed = Slowed(TRY(catalog_.Link(name)).speed);
    path.push_back(&network_->links.try_emplace(name, Network::Link{.speed = speed}).first->second);
  }
  return std::make_unique<DeviceModel>(std::move(type), network_, std::move(path));
}

}  // namespace tierfs::tiers
