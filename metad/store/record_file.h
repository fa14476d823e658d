#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "base/env/mutex.h"
#include "base/result.h"
#include "base/system/fd.h"

namespace tierfs::metad {

// One file of the store, which outlives its name and a full disk. Safe for concurrent use.
class RecordFile {
 public:
  // Without `existing`, the first Settle makes it: in memory, if its folder is gone.
  explicit RecordFile(std::filesystem::path path, Fd existing = {})
      : path_(std::move(path)), fd_(std::move(existing)) {}

  // The bytes are owed to the file until a Settle succeeds.
  void Append(std::string_view bytes);
  // ENOSPC if the disk or the quota is full. It may be tried again after any error.
  Result<> Settle();
  Result<> Sync();
  void NoteRenamed(std::filesystem::path path);

  // Whether its path leads to it, or will once it is made.
  [[nodiscard]] bool Intact() const;
  // Copies it to its path, durably but for the name, and goes on there.
  Result<> PutBack();

  // A path that opens it wherever it is.
  [[nodiscard]] std::string Alias() const;

 private:
  mutable Mutex mutex_;
  std::filesystem::path path_ PROTECTED_BY(mutex_);
  Fd fd_ PROTECTED_BY(mutex_);  // Keeps its number once it has one.
  std::string owed_ PROTECTED_BY(mutex_);
};

// Space on a folder's disk that is held back for when that is full. It has no name, and goes with the
// process. Safe for concurrent use.
class DiskReserve {
 public:
  // Takes less on a disk that is nearly full, and none where files cannot be preallocated.
  void Take(const std::filesystem::path& folder);
  // Gives some to the disk. False if none is left.
  bool Spend();
  // False if the disk has no room for what was spent.
  bool Refill();
  uint64_t left_bytes();

 private:
  Mutex mutex_;
  Fd file_ PROTECTED_BY(mutex_);
  off_t whole_bytes_ PROTECTED_BY(mutex_) = 0;
  off_t left_bytes_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace tierfs::metad
