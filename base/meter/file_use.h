#pragma once

#include <array>
#include <cstdint>
#include <numeric>

#include "base/bytes.h"

namespace tierfs::meter {

// The bytes read and written in each part of one file. The cells double in size as the file is used further
// out, so a file of any size costs the same.
struct FileUse {
  static constexpr size_t kCells = 64;
  using Cells = std::array<uint64_t, kCells>;

  void Add(bool writes, uint64_t offset, uint64_t bytes);
  // Another node's use of the same file.
  void Add(FileUse other);
  // Until the cells cover this many bytes.
  void Cover(uint64_t bytes);

  [[nodiscard]] uint64_t read_bytes() const { return std::reduce(read.begin(), read.end()); }
  [[nodiscard]] uint64_t written_bytes() const { return std::reduce(written.begin(), written.end()); }

  uint64_t file = 0;
  uint64_t cell_bytes = kPageBytes;
  Cells read{};
  Cells written{};
};

}  // namespace tierfs::meter
