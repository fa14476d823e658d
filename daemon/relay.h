#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/env/mutex.h"
#include "daemon/asker.h"
#include "daemon/methods.h"

namespace tierfs::cli {

// Brings the commands that reach any rank's control socket to rank 0, and their replies back.
class Relay {
 public:
  using Answer = std::function<void(const Request&, const Asker&)>;

  // `answer` is only called on rank 0.
  Relay(Ranks& ranks, Answer answer);

  // Returns when the command has had its last reply.
  void Pass(const Request& request, const Asker& asker);

 private:
  Result<bool> HandBack(uint64_t ticket, const std::string& payload, bool only_progress);

  Ranks& ranks_;
  const Answer answer_;
  Mutex mutex_;
  absl::flat_hash_map<uint64_t, const Asker*> askers_ PROTECTED_BY(mutex_);
  uint64_t last_ticket_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace tierfs::cli
