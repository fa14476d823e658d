#pragma once

#include <functional>
#include <optional>

#include "base/env/mutex.h"
#include "cli/daemon/daemons.h"
#include "cli/daemon/volume_setup.h"
#include "fs/client/direct_files.h"
#include "fs/fuse/mount.h"

namespace tierfs::cli {

// One node's mount. Safe for concurrent use.
class Front {
 public:
  struct Served {
    fs::FileSystem& file_system;
    fs::Sharing* sharing = nullptr;
    // Told of each mount once it answers, and with null before it is cut.
    std::function<void(fs::Mount*)> link;
    // Takes the kernel's dirty pages.
    std::function<Result<>()> collect_writes;
    // Closes the files that the kernel never released.
    std::function<void()> release_all;
  };

  // `node_name` is for messages, and empty on one node. `on_gone` is called when the kernel ends a mount, and
  // must not wait.
  Front(const DaemonPlan& plan, std::string node_name, meter::Meter& meter, Served served,
        std::function<void()> on_gone);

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

  const DaemonPlan& plan_;
  const std::string node_name_;
  meter::Meter& meter_;
  const Served served_;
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
