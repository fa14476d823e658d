#pragma once

#include <condition_variable>
#include <optional>
#include <stop_token>
#include <unordered_map>
#include <vector>

#include "base/env/mutex.h"
#include "base/meter/file_tally.h"
#include "base/meter/totals.h"
#include "base/meter/work.h"

namespace tierfs::meter {

// What a program asks for.
struct Demand {
  // A look learns a name, attributes or a listing, or opens a file to read.
  enum class Look : uint8_t { kNone, kPlain, kAtLink };

  Cause cause = Cause::kNames;
  uint64_t file = 0;    // For a name, its directory.
  uint64_t offset = 0;  // For kRead and kWrite.
  Look look = Look::kNone;
};

struct FileWork {
  Work work;
  bool link_was_read = false;
};
using WorkByFile = std::unordered_map<uint64_t, FileWork>;

// Measures the requests of one mount. Safe for concurrent use. base/meter/request.h feeds it.
class Meter {
 public:
  // Of TakeWork. Further files count as file 0.
  static constexpr size_t kMostRecentFiles = 1 << 15;

  // Returns a mark for End.
  Duration Begin(Cause cause, Instant now);
  // A request that has begun now waits for something else.
  void Change(Cause from, Cause to, Instant now);
  // `bytes` were read or written. Without the mark, none of the time counts as the file's.
  void End(const Demand& demand, Cause cause, uint64_t bytes, Instant now, std::optional<Duration> mark = {});
  // With `served` false, takes that back.
  void CountCachedOpen(uint64_t file_bytes, bool served);

  // With the time of the requests that have no answer yet.
  Totals Read(Instant now);
  std::vector<FileUse> BusiestFiles(size_t count);
  // Since the last call.
  WorkByFile TakeWork();

  // Sleeps while the count of requests is `seen`, for at most `patience`. For one thread.
  void AwaitRequest(uint64_t seen, Duration patience, const std::stop_token& stop);

 private:
  // Shares the time since the last call among the requests in progress. Needs the lock.
  void Advance(Instant now) REQUIRES(mutex_);

  Mutex mutex_;  // May be taken under any lock of the core.
  Totals totals_ PROTECTED_BY(mutex_);
  FileTally files_ PROTECTED_BY(mutex_);
  WorkByFile recent_ PROTECTED_BY(mutex_);
  std::array<unsigned, kCauses> in_progress_ PROTECTED_BY(mutex_){};
  unsigned all_in_progress_ PROTECTED_BY(mutex_) = 0;
  Instant advanced_to_ PROTECTED_BY(mutex_);
  Duration share_ PROTECTED_BY(mutex_){};  // What a request that had always been in progress would have got.
  bool awaited_ PROTECTED_BY(mutex_) = false;
  std::condition_variable_any begun_;
};

}  // namespace tierfs::meter
