#pragma once

#include <memory>

#include "fs/core.h"
#include "fs/volume.h"
#include "placement/writeback/flusher.h"

namespace tierfs::fs {

// Each is built on those before it, and ends before them.
struct Volume::Parts {
  std::filesystem::path state;
  bool keep = false;
  std::unique_ptr<trace::Recorder> recorder;
  std::unique_ptr<metad::Store> store;
  std::unique_ptr<metad::Namespace> names;
  std::unique_ptr<placement::Engine> engine;
  std::unique_ptr<Core> core;
  std::unique_ptr<FileSystem> file_system;
  std::unique_ptr<placement::Flusher> flusher;
  // The timeout of the last flush that gave up, so that Status names what it found silent.
  std::atomic<Duration> gave_up_after = Duration::max();
};

}  // namespace tierfs::fs
