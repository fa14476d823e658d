#pragma once

#include <vector>

#include "base/env/blocking.h"
#include "base/env/thread.h"
#include "cluster/protocol.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::cluster {

// Where some bytes of one segment are to be had.
struct Source {
  enum class Kind : uint8_t {
    kZeros,
    kDraft,  // A part that this node is still writing.
    kDirty,
    kLanded,  // A part, or else the base.
    kBase,
    kLost,
  };

  Range range;
  Kind kind = Kind::kZeros;
  Rank rank = 0;
  uint64_t id = 0;  // The part, or the generation of the base.

  [[nodiscard]] bool SameBytes(const Source& other) const {
    return rank == other.rank && id == other.id && (kind == Kind::kBase) == (other.kind == Kind::kBase);
  }
};

// Whether a source's error calls for a fresh map.
inline bool HasMoved(int code) { return code == ENODATA || code == ESTALE; }

// Repeats `attempt` for as long as that holds of its result, within reason. A file is between two places for
// as long as one step of a landing takes.
auto WhileItMoves(const auto& attempt) {
  constexpr int kMostAttempts = 10;
  constexpr Duration kFirstPause = std::chrono::microseconds(500);
  auto result = attempt(/*again=*/false);
  for (int attempts = 1; HasMoved(result.code()) && attempts < kMostAttempts; ++attempts) {
    AboutToBlock();
    if (attempts > 1) SleepFor(kFirstPause * (1 << attempts));
    result = attempt(/*again=*/true);
  }
  if (result.code() == ENODATA) result = placement::LostError();
  return result;
}

// Adds the sources of `range`, which lies within the map's window, in order. Pure.
void AddSources(const Map& map, Range range, uint64_t segment_bytes, std::vector<Source>& sources);

}  // namespace tierfs::cluster
