#include "base/meter/file_use.h"

#include <algorithm>

namespace tierfs::meter {
namespace {

void JoinPairs(FileUse::Cells& cells) {
  for (size_t cell = 0; cell < cells.size(); ++cell)
    cells[cell] = cell < cells.size() / 2 ? cells[2 * cell] + cells[(2 * cell) + 1] : 0;
}

}  // namespace

void FileUse::Add(bool writes, uint64_t offset, uint64_t bytes) {
  const uint64_t end = offset + bytes;
  Cover(end);
  Cells& cells = writes ? written : read;
  for (size_t cell = offset / cell_bytes; offset < end; ++cell) {
    const uint64_t cell_end = std::min(end, (cell + 1) * cell_bytes);
    cells[cell] += cell_end - offset;
    offset = cell_end;
  }
}

void FileUse::Add(FileUse other) {
  Cover(other.cell_bytes * kCells);
  other.Cover(cell_bytes * kCells);
  for (size_t cell = 0; cell < kCells; ++cell) {
    read[cell] += other.read[cell];
    written[cell] += other.written[cell];
  }
}

void FileUse::Cover(uint64_t bytes) {
  for (; bytes > cell_bytes * kCells; cell_bytes *= 2) {
    JoinPairs(read);
    JoinPairs(written);
  }
}

}  // namespace tierfs::meter
