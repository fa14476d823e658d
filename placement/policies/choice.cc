#include "placement/policies/choice.h"

#include <algorithm>
#include <numeric>

#include "base/bytes.h"

namespace tierfs::placement {

Decision ChooseFor(const Candidate& candidate, const Policy& policy, std::span<const TierView> tiers,
                   tiers::Speed backing, Moment now) {
  const size_t top = std::min(candidate.top, tiers.size() - 1);
  const std::span<const TierView> views = tiers.subspan(top);
  metad::Heat heat = candidate.heat;
  if (heat.references == 0) heat.AddReference(now);
  const double weight = policy.weight(std::max(candidate.file_bytes, candidate.end));
  Demand demand{.segment_bytes = candidate.segment_bytes,
                .dirty = candidate.dirty,
                .reuse = Reuse(heat.CoolsAt(weight), now)};
  if (candidate.home) demand.home = std::max(*candidate.home, top) - top;

  // The first piece of a file of known size chooses for all of it, if any course holds all of it.
  Decision decision;
  for (const uint64_t bytes : {demand.home ? 0 : candidate.file_bytes, candidate.bytes}) {
    if (bytes < candidate.bytes || decision.course != Decision::Course::kNowhere) continue;
    demand.bytes = bytes;
    decision = Decide(views, backing, demand, policy.stance(views, demand));
  }
  decision.tier += top;
  return decision;
}

// It will be read, and is known to be: that makes it a match for what was written and read back.
Moment MakesWayForForecast(metad::Heat heat, std::optional<Moment> spares_since, Moment now) {
  if (spares_since) {
    // The moment was noted a little before or after the read that it stands for.
    constexpr double kSlackSeconds = 0.1;
    metad::Heat read_once;
    read_once.AddReference(*spares_since - kSlackSeconds);
    return read_once.CoolsAt();
  }
  heat.AddReference(now);
  heat.AddReference(now);
  return heat.CoolsAt();
}

std::optional<size_t> TierToGatherIn(std::span<const TierView> tiers, size_t top,
                                     std::span<const uint64_t> held_bytes, bool dirty) {
  const uint64_t total = std::reduce(held_bytes.begin(), held_bytes.end());
  std::optional<size_t> best;
  for (size_t tier = top; tier < tiers.size(); ++tier) {
    const uint64_t held = held_bytes[tier];
    const uint64_t clean = tiers[tier].clean_bytes;
    // One copy is not worth dropping for the sake of another.
    const uint64_t others_clean = dirty ? clean - std::min(clean, held) : 0;
    if (held + tiers[tier].free_bytes + others_clean >= total && (!best || held > held_bytes[*best]))
      best = tier;
  }
  return best;
}

tiers::Speed SlowerThan(tiers::Speed above, tiers::Speed observed) {
  constexpr double kLeastRatio = 1.25;
  return {std::max(observed.latency_seconds, above.latency_seconds * kLeastRatio),
          std::min(observed.bytes_per_second, above.bytes_per_second / kLeastRatio)};
}

uint64_t PinAllowanceOf(uint64_t capacity_bytes, uint64_t segment_bytes, bool is_last) {
  if (!is_last) return capacity_bytes;
  return capacity_bytes -
         std::clamp(RoundDown(capacity_bytes / 8, segment_bytes), segment_bytes, 64 * segment_bytes);
}

}  // namespace tierfs::placement
