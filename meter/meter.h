#pragma once

#include <condition_variable>
#include <mutex>
#include <stop_token>
#include <vector>

#include "meter/file_tally.h"
#include "meter/totals.h"

namespace tierfs::meter {

// What a program asks for.
struct Demand {
  Cause cause = Cause::kNames;
  // For kRead and kWrite.
  uint64_t file = 0;
  uint64_t offset = 0;
};

// Measures the requests of one mount. Safe for concurrent use. meter/request.h feeds it.
class Meter {
 public:
  void Begin(Cause cause, Instant now);
  // A request that has begun now waits for something else.
  void Change(Cause from, Cause to, Instant now);
  // `bytes` were read or written.
  void End(const Demand& demand, Cause cause, uint64_t bytes, Instant now);

  // With the time of the requests that have no answer yet.
  Totals Read(Instant now);
  std::vector<FileUse> BusiestFiles(size_t count);

  // Sleeps while the count of requests is `seen`, for at most `patience`. For one thread.
  void AwaitRequest(uint64_t seen, Duration patience, const std::stop_token& stop);

 private:
  // Shares the time since the last call among the requests in progress. Needs the lock.
  void Advance(Instant now);

  std::mutex mutex_;  // May be taken under any lock of the core.
  Totals totals_;
  FileTally files_;
  std::array<unsigned, kCauses> in_progress_{};
  unsigned all_in_progress_ = 0;
  Instant advanced_to_;
  bool awaited_ = false;
  std::condition_variable_any begun_;
};

}  // namespace tierfs::meter
