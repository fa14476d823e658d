#pragma once

#include <functional>
#include <stop_token>
#include <vector>

#include "base/env/ticker.h"
#include "cli/control/control_server.h"
#include "cli/state/state_folder.h"
#include "fs/volume.h"

namespace tierfs::placement {
class Hierarchy;
}  // namespace tierfs::placement

namespace tierfs::cli {

// Looks every second whether someone has deleted the daemon's state folder or pools, as logind does with
// /dev/shm at a logout. It then has everything landed at once, and puts them back.
class Caretaker {
 public:
  using Visit = std::function<void(placement::Hierarchy&)>;
  // What is referred to must outlive the caretaker.
  struct Charge {
    StateFolder& state;
    ControlServer& server;
    std::vector<fs::TierOptions> tiers;
    std::function<void(const Visit&)> for_each_hierarchy;
    std::function<void()> hurry;
    std::function<Result<>()> enrol;  // Does again what lets a later mount find the state folder.
  };

  explicit Caretaker(Charge charge);
  ~Caretaker() { stop_.request_stop(); }

 private:
  void Look();
  Result<> PutBackStateFolder();
  Result<> PutBackData();

  const Charge charge_;
  std::vector<Path> marks_;  // The socket and its like, in the state folder.
  bool listens_elsewhere_ = false;
  std::string complaint_;  // The last one that was logged.
  std::stop_source stop_;
  std::optional<Ticker> ticker_;
};

}  // namespace tierfs::cli
