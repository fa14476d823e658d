#pragma once

#include <optional>

#include "base/result.h"
#include "placement/types.h"
#include "placement/writeback/schedule/dependency_graph.h"

namespace tierfs::placement {

// One turn of one file at being landed.
struct Job {
  FileId file = kNoFile;
  Seq since = 0;            // Its oldest change.
  bool demanded = false;    // A flush waits for it.
  bool step_aside = false;  // Another file needs its backing link.
  bool overtakes = false;   // A successor that it would wait for is waiting for it.
};

struct Outcome {
  enum class Kind : uint8_t {
    kDone,     // What had changed when the job began has landed.
    kAgain,    // Things changed under it.
    kBlocked,  // It waits for what it told the backlog, or for a Poke.
    kOpen,     // It waits for a close, or until `retry_at`.
    kDormant,  // A removed file that is still open. Nothing is owed for it.
    kRefused,
    kLost,
  };
  Kind kind = Kind::kDone;
  Instant retry_at = Instant::max();
  bool holds_data = false;  // A removed file that is open: run it again when the tiers are full.
  Error error;
};

// What a part of a job returns. Empty: the job goes on.
using Stop = std::optional<Outcome>;
inline Stop Blocked() { return Outcome{.kind = Outcome::Kind::kBlocked}; }

inline Error LostError() { return Explained(EIO, "its buffered data is damaged or missing"); }

}  // namespace tierfs::placement
