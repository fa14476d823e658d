#include "fs/coherence/watch_table.h"

namespace tierfs::fs {

const WatchTable::Row* WatchTable::Touch(uint64_t key) {
  const auto found = by_key_.find(key);
  if (found == by_key_.end()) return nullptr;
  by_age_.splice(by_age_.end(), by_age_, found->second);
  return &by_age_.back();
}

void WatchTable::Add(const Row& row) {
  by_key_[row.key] = by_age_.insert(by_age_.end(), row);
  by_watch_[row.watch].push_back(row.key);
}

std::optional<int> WatchTable::Drop(uint64_t key) {
  const auto row = by_key_.extract(key).mapped();
  const int watch = row->watch;
  by_age_.erase(row);
  std::vector<uint64_t>& sharers = by_watch_[watch];
  std::erase(sharers, key);
  if (!sharers.empty()) return std::nullopt;
  by_watch_.erase(watch);
  return watch;
}

void WatchTable::DropWatch(int watch) {
  for (const uint64_t key : KeysOf(watch)) Drop(key);
}

std::vector<uint64_t> WatchTable::KeysOf(int watch) const {
  const auto found = by_watch_.find(watch);
  return found == by_watch_.end() ? std::vector<uint64_t>() : found->second;
}

std::vector<uint64_t> WatchTable::Keys() const {
  std::vector<uint64_t> keys;
  keys.reserve(by_age_.size());
  for (const Row& row : by_age_) keys.push_back(row.key);
  return keys;
}

}  // namespace tierfs::fs
