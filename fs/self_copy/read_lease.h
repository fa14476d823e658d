#pragma once

#include <sys/types.h>

#include <csignal>
#include <optional>
#include <vector>

#include "base/env/clock.h"
#include "fs/self_copy/guarded_file.h"

namespace tierfs::fs {

// The kernel's read lease on a file. A process of this machine that opens the file for writing *breaks* it,
// and waits until it has ended, or for BreakTime.
class ReadLease {
 public:
  // It does no harm to a thread that does not expect it.
  static constexpr int kSignal = SIGURG;

  // A process that waits for a lease to end.
  struct Breaker {
    pid_t pid = 0;
    bool only_appends = false;  // False if it does not show.
  };

  // `listener` is a thread of this process, which gets kSignal at a break. EAGAIN while anyone has the file
  // open for writing, and on NFS without a delegation.
  static Result<std::unique_ptr<ReadLease>> Take(BackingFilePtr file, pid_t listener);
  static Duration BreakTime();
  ~ReadLease();
  ReadLease(const ReadLease&) = delete;
  ReadLease& operator=(const ReadLease&) = delete;

  [[nodiscard]] bool broken() const;
  // Empty after an open that does not wait, as those of our landings. None if the kernel does not say.
  [[nodiscard]] std::optional<std::vector<Breaker>> Breakers() const;

 private:
  explicit ReadLease(BackingFilePtr file) : file_(std::move(file)) {}

  BackingFilePtr file_;
};

}  // namespace tierfs::fs
