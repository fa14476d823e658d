#pragma once

#include <atomic>
#include <cstdint>

#include "base/system/fd.h"
#include "tools/emulator/cuts.h"
#include "tools/emulator/emulator.h"
#include "tools/emulator/space.h"
#include "tools/emulator/turn.h"

namespace tierfs::fs::emulator {

// What the FUSE operations share.
struct Server {
  Server(Options given, Fd dir, std::unique_ptr<tiers::DeviceModel> model)
      : options(std::move(given)),
        store(std::move(dir)),
        device(std::move(model), options.hardware.slowdown),
        space(device.model().type().capacity_bytes) {}

  [[nodiscard]] Status status() const {
    return {.type = device.model().type(),
            .read = device.model().speed(/*writes=*/false),
            .write = device.model().speed(/*writes=*/true),
            .used_bytes = space.used_bytes(),
            .requests = device.requests(),
            .changes = changes,
            .read_bytes = read_bytes,
            .written_bytes = written_bytes,
            .shortfall = device.Shortfall()};
  }

  const Options options;
  const Fd store;  // The directory that really holds the files.
  tiers::EmulatedDevice device;
  Callers callers;
  Vigil vigil;
  Space space;
  Cuts cuts;

  // What the gate refuses is not counted.
  std::atomic<uint64_t> changes = 0;
  std::atomic<uint64_t> read_bytes = 0;
  std::atomic<uint64_t> written_bytes = 0;
};

}  // namespace tierfs::fs::emulator
