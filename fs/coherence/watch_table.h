#pragma once

#include <cstdint>
#include <list>
#include <map>
#include <optional>
#include <unordered_map>
#include <vector>

#include "base/env/clock.h"

namespace tierfs::fs {

// Which inotify watch serves which key, in order of use. The kernel has one watch an inode, so several keys
// can share one. Not thread-safe.
class WatchTable {
 public:
  struct Row {
    uint64_t key = 0;
    int watch = -1;
    uint64_t ino = 0;
    Instant quiet_since;  // It has been watched since, and had no event.
  };

  // Marks the key as just used. Null if it is not here.
  const Row* Touch(uint64_t key);
  // Needs a key that is not here.
  void Add(const Row& row);
  // These return the key's watch if no other key needs it.
  std::optional<int> Drop(uint64_t key);
  std::optional<int> DropOldest() { return Drop(by_age_.front().key); }
  void DropWatch(int watch);
  void NoteEvent(uint64_t key, Instant now) { by_key_.at(key)->quiet_since = now; }

  [[nodiscard]] std::vector<uint64_t> KeysOf(int watch) const;
  [[nodiscard]] std::vector<uint64_t> Keys() const;
  [[nodiscard]] size_t size() const { return by_age_.size(); }

 private:
  std::list<Row> by_age_;  // Oldest first.
  std::unordered_map<uint64_t, std::list<Row>::iterator> by_key_;
  std::map<int, std::vector<uint64_t>> by_watch_;
};

}  // namespace tierfs::fs
