#pragma once

#include <absl/container/flat_hash_map.h>

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace tierfs::metad {

// Copies of a few stretches of each table, for work that goes through more files than the caches hold: a
// listing with a stat of each, or a drain. It meets its rows nearly in order, and a row that is read with its
// neighbours costs an eighth of one that is sought. A window has all the rows of its stretch, so it also
// knows which are absent. A key's first byte is its table.
class RowWindows {
 public:
  struct Row {
    std::string key;
    std::string value;
  };
  static constexpr size_t kMostBytes = 48 << 10;  // Of a new window, which may end with any one row.

  // The rows from `first` up to, and without, `end`, if a window has them. Valid until the next change.
  std::optional<std::span<const Row>> Find(std::string_view first, std::string_view end);
  // The next key that the windows have, if one of them has `key`. Otherwise empty. Likewise valid.
  std::string_view KeyAfter(const std::string& key);

  // Call it when Find had no answer: how many rows to read for a window that begins at `key`. Zero while the
  // table's windows have not paid for one more, so scattered reads cost a sixteenth more at worst.
  size_t RowsToRead(std::string_view key);
  // `rows` are all from `first` up to `end`, in order. No window may have `first`. A few go to the window
  // that ends there.
  void Add(std::string first, std::string end, std::vector<Row> rows);

  // Call it for every row that is written or erased.
  void Change(const std::string& key, const std::optional<std::string>& value);
  void Clear() { tables_.clear(); }

 private:
  struct Window {
    std::string first;
    std::string end;
    std::vector<Row> rows;
    size_t written_bytes = 0;  // Since it was read.
    uint64_t added = 0;        // As `used`, a count of the table's uses.
    uint64_t used = 0;
    size_t hits = 0;

    // Takes both, unless it would grow too long.
    bool Lengthen(std::string& new_end, std::vector<Row>& more);
  };
  struct Table {
    std::vector<Window> windows;  // In order, and none overlaps another.
    size_t credit = 0;
    uint64_t uses = 0;

    std::vector<Window>::iterator FirstEndingAfter(std::string_view key);
    size_t RowsDeserved(std::string_view key);
    void MakeRoom(size_t rows);
  };

  absl::flat_hash_map<char, Table> tables_;
};

}  // namespace tierfs::metad
