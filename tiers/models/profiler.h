#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>

#include "base/result.h"
#include "tiers/io/io_queue.h"
#include "tiers/models/speed.h"

namespace tierfs::tiers {

// Latency is the median for one page at a random place. Bandwidth is for 1 MiB transfers, several at once.
struct Profile {
  Speed read;
  Speed write;
  bool in_memory = false;
  bool direct = false;  // Measured with O_DIRECT. Otherwise a disk's pages were synced and dropped.
  uint64_t device = 0;
  uint64_t free_bytes = 0;
};

// Takes up to about two seconds, and a file of up to 256 MiB that is gone when it returns.
// `should_stop` is asked between transfers, and true ends it with ECANCELED.
Result<Profile> ProfileDirectory(const std::filesystem::path& dir, IoEngine engine,
                                 const std::function<bool()>& should_stop);

}  // namespace tierfs::tiers
