#pragma once

#include <memory>

#include "fs/admin/local_data.h"
#include "fs/admin/storage.h"
#include "fs/core.h"
#include "fs/volume.h"
#include "placement/writeback/flusher.h"

namespace tierfs::fs {

// Each is built on those before it, and ends before them.
struct Volume::Parts {
  bool keep = false;
  std::unique_ptr<trace::Recorder> recorder;
  std::unique_ptr<Storage> storage;
  std::unique_ptr<Core> core;
  std::optional<LocalData> local;
  std::unique_ptr<placement::Flusher> flusher;
  // The timeout of the last flush that gave up, so that Status names what it found silent.
  std::atomic<Duration> gave_up_after = Duration::max();
};

}  // namespace tierfs::fs
