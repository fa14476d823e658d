#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "base/env/clock.h"
#include "base/result.h"

namespace tierfs::fs {

// Hears of changes to backing directories and files through inotify, on its own thread, which sleeps when
// nothing happens. Events are hints: they include our own landings, and miss what other nodes do.
class EventMonitor {
 public:
  struct Listener {
    // Something happened to `name` in a watched directory, or to the directory itself if `name` is empty.
    // A burst of events for one name is told once.
    std::function<void(uint64_t directory, const std::string& name)> changed;
    // Events were dropped, so anything in this directory may have changed. Told for each watched one.
    std::function<void(uint64_t directory)> overflowed;
  };

  static Result<std::unique_ptr<EventMonitor>> Start(size_t max_watches, Listener listener);
  ~EventMonitor();

  // Watches what is at `path` under `key`, in place of the least recently named one when all watches are
  // taken. A failure only means no events.
  void Watch(uint64_t key, const std::string& path);
  bool IsWatching(uint64_t key, uint64_t ino);
  // Whether that inode has been watched under `key` from `since` to this moment, and nothing on this node has
  // changed it or its entries, or the mounts.
  bool WasQuiet(uint64_t key, uint64_t ino, Instant since);
  [[nodiscard]] size_t watches() const;

 private:
  struct State;
  explicit EventMonitor(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace tierfs::fs
