#pragma once

#include <atomic>
#include <memory>
#include <mutex>

#include "base/env/blocking.h"
#include "tiers/backing/backing_system.h"
#include "tiers/models/emulated_device.h"

namespace tierfs::tiers {

// What the directories and files of one backing tree share.
struct BackingServer {
  // One call other than a read or a write. It lasts as long as it would on the emulated device.
  struct Call {
    BackingSystem* operator->() const { return &system; }

    BackingSystem& system;
    EmulatedRequest request;
  };

  Call Ask(const DeviceRequest& request = {}) {
    AboutToBlock();
    ++requests;
    return {system, EmulatedRequest(emulated.get(), request)};
  }
  Call AskToWrite() { return Ask({.writes = true}); }

  BackingSystem& system = TheBackingSystem();
  std::shared_ptr<EmulatedDevice> emulated;  // May be null.
  std::atomic<uint64_t> requests = 0;
  std::once_flag knows_type;
  bool is_fuse = false;
};

}  // namespace tierfs::tiers
