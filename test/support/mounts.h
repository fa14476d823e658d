#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "base/env/clock.h"
#include "test/support/temp_dir.h"

namespace tierfs::test {

// These read the mount table and never a mount, so a dead or hung one does not stop them.

// The type of the top mount at `point`, such as "fuse.tierfs". Empty if there is none.
std::string MountType(const Path& point);
// Fails all requests, present and future, of the FUSE mounts at or below `folder`, and detaches them.
void DetachMountsBelow(const Path& folder);

// A thread that waits in a hung FUSE request cannot even be killed. If this object lives longer than
// `limit`, it fails the test, calls `on_expiry` and detaches the mounts below `folder`, which frees it.
class Watchdog {
 public:
  Watchdog(const Path& folder, Duration limit, std::function<void()> on_expiry = {});
  ~Watchdog();

 private:
  std::mutex mutex_;
  std::condition_variable wake_;
  bool dismissed_ = false;
  std::thread thread_;
};

}  // namespace tierfs::test
