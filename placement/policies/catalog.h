#pragma once

#include "placement/policies/eviction.h"
#include "placement/policies/policy.h"

// Each is in a file of its own. AllPolicies and AllEvictions list them.
namespace tierfs::placement {

Policy BandwidthPolicy();
Policy LocalityPolicy();
Policy HotPolicy();
Policy RecentPolicy();

Eviction HeatEviction();
Eviction LruEviction();
Eviction LfuEviction();
Eviction FifoEviction();
Eviction RandomEviction();

}  // namespace tierfs::placement
