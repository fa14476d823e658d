#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "base/env/mutex.h"
#include "net/transport.h"

namespace tierfs::test {

// The ranks of a job in one process, where sanitizers see all of them. Only the wires are not real.
class Wires {
 public:
  explicit Wires(cluster::Rank ranks);
  ~Wires();

  cluster::Transport& End(cluster::Rank rank);
  // From now on every bulk transfer arrives with a wrong byte.
  void GarbleBulk() { garbles_ = true; }

 private:
  class Plug;

  std::atomic<bool> garbles_ = false;
  Mutex mutex_;
  std::vector<std::unique_ptr<Plug>> plugs_;
};

}  // namespace tierfs::test
