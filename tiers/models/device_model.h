#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <queue>
#include <string>
#include <vector>

#include "base/env/clock.h"
#include "base/env/mutex.h"
#include "base/result.h"
#include "tiers/models/device_types.h"
#include "tiers/models/timetable.h"

// When the requests to a device end. Nothing here reads a clock or waits, so emulation runs it in real time
// and the simulator in virtual time.

namespace tierfs::tiers {

// A request without bytes is a question or a change of names: it takes only the latencies.
struct DeviceRequest {
  bool writes = false;
  uint64_t file = 0;  // With the offset, it tells whether a disk has to seek.
  uint64_t offset = 0;
  uint64_t bytes = 0;
};

// The links that devices share.
struct Network {
  struct Link {
    Speed speed;
    std::array<Timetable, 2> directions;
  };

  Mutex mutex;  // Guards the links, and the devices behind them.
  std::map<std::string, Link> links PROTECTED_BY(mutex);
};

// One device and the path to it. Safe for concurrent use.
class DeviceModel {
 public:
  DeviceModel(DeviceType type, std::shared_ptr<Network> network, std::vector<Network::Link*> path);

  // Books a request that starts at `start`, and returns when it ends. It meets those that were booked before.
  // `start` may lie up to a second before that of an earlier call.
  Instant Book(const DeviceRequest& request, Instant start);

  // What a lone request sees that needs no seek: the sum of the latencies, and the least bandwidth.
  [[nodiscard]] Speed speed(bool writes) const;
  [[nodiscard]] const DeviceType& type() const { return type_; }

 private:
  struct Head {
    uint64_t file = 0;
    uint64_t offset = 0;
    Instant rests_since;
  };

  [[nodiscard]] double PositioningSeconds(const DeviceRequest& request, Instant start) const;
  Instant Transfer(const DeviceRequest& request, Instant start);

  const DeviceType type_;
  const std::shared_ptr<Network> network_;
  const std::vector<Network::Link*> path_;
  const Duration read_latency_;
  const Duration write_latency_;
  const Duration travel_;                                                     // Along the path.
  std::priority_queue<Instant, std::vector<Instant>, std::greater<>> queue_;  // When each request in it ends.
  Timetable medium_;
  std::optional<Head> head_;
};

// Makes devices that share their links.
class Testbed {
 public:
  // `slowdown` multiplies every time and divides every bandwidth.
  explicit Testbed(Catalog catalog = {}, double slowdown = 1)
      : catalog_(std::move(catalog)), slowdown_(slowdown) {}

  // Fails only on an unknown name.
  Result<std::unique_ptr<DeviceModel>> Add(const Emulation& emulation);

  [[nodiscard]] double slowdown() const { return slowdown_; }

 private:
  [[nodiscard]] Speed Slowed(Speed speed) const;

  Catalog catalog_;
  double slowdown_;
  std::shared_ptr<Network> network_ = std::make_shared<Network>();
};

}  // namespace tierfs::tiers
