// Keeps the newest data highest, for a job that reads back what it has just written and then moves on. A
// write always goes to the top, and what was used longest ago moves down for it, however often that was used.

#include "placement/policies/catalog.h"

namespace tierfs::placement {
namespace {

Stance StanceOn(std::span<const TierView> /*tiers*/, const Demand& demand) {
  return {.foresight = 1, .insists = demand.dirty};
}

metad::Heat LastUseOnly(const metad::Heat& heat) {
  metad::Heat last;
  if (heat.references > 0) last.AddReference(heat.last);
  return last;
}

}  // namespace

Policy RecentPolicy() { return {.name = "recent", .stance = StanceOn, .counted = LastUseOnly}; }

}  // namespace tierfs::placement
