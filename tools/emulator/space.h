#pragma once

#include <absl/container/flat_hash_map.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <atomic>
#include <cstdint>
#include <filesystem>

#include "base/env/mutex.h"

namespace tierfs::fs::emulator {

// How full the emulated device is: the blocks of its regular files. Safe for concurrent use.
class Space {
 public:
  // With a capacity of zero there is no limit, and nothing is counted.
  explicit Space(uint64_t capacity_bytes) : capacity_bytes_(capacity_bytes) {}

  // Counts the files that are there already, as far as they can be listed.
  void Survey(const std::filesystem::path& dir);
  // Call after anything that may have changed the file's blocks or links.
  void Recount(int file);

  // Requests that are admitted at the same time, or that fill a hole, may overshoot by their own size.
  [[nodiscard]] bool AdmitsWrite(const struct stat& file, uint64_t offset, uint64_t size) const;
  [[nodiscard]] bool AdmitsReserving(const struct stat& file, uint64_t offset, uint64_t size) const;

  // Turns the real file system's figures into the device's.
  void Limit(struct statvfs& space) const;

  [[nodiscard]] bool limited() const { return capacity_bytes_ != 0; }
  [[nodiscard]] uint64_t used_bytes() const { return used_bytes_; }

 private:
  // Needs the mutex.
  void Count(const struct stat& file) REQUIRES(mutex_);
  [[nodiscard]] bool Fits(uint64_t bytes) const;

  const uint64_t capacity_bytes_;
  std::atomic<uint64_t> used_bytes_ = 0;
  Mutex mutex_;
  absl::flat_hash_map<ino_t, uint64_t> counted_bytes_ PROTECTED_BY(mutex_);  // Of each file that has blocks.
};

}  // namespace tierfs::fs::emulator
