#include "placement/cache/upkeep.h"

namespace tierfs::placement {

bool IsIntact(Hierarchy& hierarchy) {
  for (size_t tier = 0; tier < hierarchy.size(); ++tier) {
    for (const Device& device : hierarchy[tier].devices) {
      if (!device.set_aside && !device.pool->Intact()) return false;
    }
  }
  return hierarchy.store().Intact();
}

Result<> PutBack(Hierarchy& hierarchy, const std::stop_token& stop) {
  // The records come first: with them, a crash at least tells what was lost.
  Result<> outcome = hierarchy.store().PutBack();
  for (size_t tier = 0; tier < hierarchy.size(); ++tier) {
    for (const Device& device : hierarchy[tier].devices) {
      Result<> step;
      if (hierarchy.on_pool_move && !device.pool->Intact()) hierarchy.on_pool_move();
      while (step && !stop.stop_requested() && !device.set_aside && !device.pool->Intact())
        step = device.pool->PutBackSome();
      if (outcome) outcome = step;
    }
  }
  return outcome;
}

}  // namespace tierfs::placement
