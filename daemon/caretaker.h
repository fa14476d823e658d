#pragma once

#include <functional>
#include <stop_token>
#include <vector>

#include "base/env/ticker.h"
#include "daemon/control_server.h"
#include "daemon/share.h"
#include "placement/cache/hierarchy.h"

namespace tierfs::cli {

// Looks every second whether someone has deleted the daemon's state folder or pools, as logind does with
// /dev/shm at a logout. It then has everything landed at once, and puts them back.
class Caretaker {
 public:
  // What is referred to must outlive it.
  Caretaker(StateFolder& state, Share& share, ControlServer& server, std::function<void()> hurry);
  ~Caretaker() { stop_.request_stop(); }

 private:
  void Look();
  Result<> PutBackStateFolder();
  Result<> PutBackData();

  StateFolder& state_;
  Share& share_;
  ControlServer& server_;
  const std::function<void()> hurry_;
  std::vector<placement::Hierarchy*> hierarchies_;
  std::vector<Path> marks_;  // The socket and its like, in the state folder.
  bool listens_elsewhere_ = false;
  std::string complaint_;  // The last one that was logged.
  std::stop_source stop_;
  std::optional<Ticker> ticker_;
};

}  // namespace tierfs::cli
