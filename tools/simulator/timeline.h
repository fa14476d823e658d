#pragma once

#include <absl/container/flat_hash_map.h>

#include <optional>
#include <queue>
#include <vector>

#include "base/env/clock.h"
#include "fs/tracing/access.h"

namespace tierfs::simulator {

// When the requests of a trace start in a replay. What passed between two of them was computation, and takes
// as long again; what passed within them does not.
class Timeline {
 public:
  // Call the two in turn, for each request in the order of the trace.
  Instant StartOf(const trace::Access& access);
  void NoteEnd(const trace::Access& access, Instant end);

 private:
  struct Ended {
    double traced_end = 0;
    double traced_duration = 0;
    Instant end;
    friend bool operator>(const Ended& a, const Ended& b) { return a.traced_end > b.traced_end; }
  };

  struct Latest {
    uint32_t thread = 0;
    Ended ended;
  };

  // A thread's last request, or null.
  [[nodiscard]] const Ended* LastOf(uint32_t thread) const;

  std::optional<Latest> latest_;                  // Most requests follow one of their own thread.
  absl::flat_hash_map<uint32_t, Ended> threads_;  // The last request of each other thread.
  std::priority_queue<Ended, std::vector<Ended>, std::greater<>> in_flight_;  // In the trace.
  std::optional<Ended> settled_;  // The latest ends of all the others, in the trace and in the replay.
};

}  // namespace tierfs::simulator
