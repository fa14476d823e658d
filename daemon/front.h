#pragma once

#include <functional>

#include "base/env/mutex.h"
#include "daemon/methods.h"
#include "daemon/share.h"
#include "fs/client/direct_files.h"

namespace tierfs::cli {

// One node's mount. Safe for concurrent use.
class Front {
 public:
  // `node_name` is for messages, and empty on one node. `on_gone` is called when the kernel ends a mount, and
  // must not wait.
  Front(Share& share, std::string node_name, meter::Meter& meter, std::function<void()> on_gone);

  Result<> Mount();
  // Waits up to `patience` for those who use it. With `detaches`, it then leaves the mount to them.
  Hindrance TakeDown(Duration patience, bool detaches);
  // If the last TakeDown took it down.
  Result<> MountAgain();
  // If somebody else has unmounted it.
  bool EndIfGone();
  void End();
  [[nodiscard]] bool gone() const { return gone_; }

 private:
  Result<> Start() REQUIRES(mutex_);
  void Cut() REQUIRES(mutex_);
  bool AwaitGone(Duration patience);
  [[nodiscard]] Hindrance HindranceOf(const Error& refusal) const;

  Share& share_;
  const DaemonPlan& plan_ = share_.plan();
  const std::string node_name_;
  meter::Meter& meter_;
  const std::function<void()> on_gone_;
  fs::DirectFiles direct_;

  Mutex gone_mutex_;  // After `mutex_`.
  Condition went_;
  std::atomic<bool> gone_ = false;

  IoMutex mutex_;
  bool taken_down_ PROTECTED_BY(mutex_) = false;
  std::unique_ptr<fs::Mount> mount_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::cli
