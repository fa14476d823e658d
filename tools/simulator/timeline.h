#pragma once

#include <absl/container/flat_hash_map.h>

#include <memory>
#include <optional>
#include <queue>
#include <vector>

#include "base/env/mutex.h"
#include "fs/tracing/access.h"

namespace tierfs::simulator {

// No replay is longer, so no sum of times overflows.
inline constexpr Duration kLongestReplay = std::chrono::years(50);

// When the requests of a trace start in a replay. What passed between two of them was computation, and takes
// as long again; what passed within them does not. Safe for concurrent use.
class Timeline {
 public:
  struct Request {
    uint32_t thread = 0;
    double traced_end = 0;
    double traced_duration = 0;
    Instant start;
    std::optional<Instant> end;
    bool settled = false;  // In the trace, it has ended.
  };
  using RequestPtr = std::shared_ptr<Request>;

  explicit Timeline(Instant origin) : settled_end_(origin) {}

  // A request follows its thread's last one, unless the two were in flight together.
  static bool Follows(const trace::Access& access, const Request& last);
  // For each request, in the order of the trace. Waits until those that it follows have ended.
  RequestPtr Add(const trace::Access& access);
  void NoteEnd(Request& request, Instant end);

 private:
  struct EndsLater {
    bool operator()(const RequestPtr& a, const RequestPtr& b) const { return a->traced_end > b->traced_end; }
  };

  void SettleUpTo(double traced_seconds) REQUIRES(mutex_);

  Mutex mutex_;
  Condition ended_;
  absl::flat_hash_map<uint32_t, RequestPtr> last_of_thread_ PROTECTED_BY(mutex_);
  std::priority_queue<RequestPtr, std::vector<RequestPtr>, EndsLater> unsettled_ PROTECTED_BY(mutex_);
  // Of the settled requests: their latest ends in the trace and in the replay, and how many are under way.
  std::optional<double> settled_traced_end_ PROTECTED_BY(mutex_);
  Instant settled_end_ PROTECTED_BY(mutex_);
  size_t settled_under_way_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace tierfs::simulator
