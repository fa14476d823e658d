#pragma once

#include <atomic>
#include <memory>
#include <mutex>

#include "tiers/models/emulated_device.h"

namespace tierfs::tiers {

// What the directories and files of one backing tree share.
struct BackingServer {
  // For the scope of each call other than a read or a write.
  EmulatedRequest Ask(const DeviceRequest& request = {}) {
    ++requests;
    return EmulatedRequest(emulated.get(), request);
  }

  std::shared_ptr<EmulatedDevice> emulated;  // May be null.
  std::atomic<uint64_t> requests = 0;
  std::once_flag knows_type;
  bool is_fuse = false;
};

}  // namespace tierfs::tiers
