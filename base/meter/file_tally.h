#pragma once

#include <cstdint>
#include <unordered_map>
#include <vector>

#include "base/meter/file_use.h"

namespace tierfs::meter {

// Finds the files that are used most, among any number, in half a megabyte.
//
// When the table is full, half of it is forgotten. The files with the most bytes stay, and the other places
// go by *credit*: a file's bytes, and as many more as it may have had when it was last forgotten. So a file
// that is used steadily outlasts a flood of files that are used once. Its figures count from its last entry.
class FileTally {
 public:
  static constexpr size_t kCapacity = 512;
  static constexpr size_t kLeaders = 64;

  void Add(uint64_t file, bool writes, uint64_t offset, uint64_t bytes);
  // Those with the most bytes, in that order.
  [[nodiscard]] std::vector<FileUse> Busiest(size_t count) const;
  [[nodiscard]] size_t size() const { return entries_.size(); }

 private:
  struct Entry {
    uint64_t bytes = 0;
    uint64_t credit = 0;
    FileUse use;
  };

  // With the `leaders` that have the most bytes first, in order.
  [[nodiscard]] std::vector<const Entry*> Ranked(size_t leaders) const;
  void ForgetHalf();

  std::unordered_map<uint64_t, Entry> entries_;
  uint64_t forgotten_credit_ = 0;
};

}  // namespace tierfs::meter
