// The segment that cools first leaves first.

#include "placement/policies/catalog.h"

namespace tierfs::placement {

Eviction HeatEviction() {
  return {.name = "heat", .rank = [](const Use& use) { return use.cools_at; }};
}

}  // namespace tierfs::placement
