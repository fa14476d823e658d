#include "metad/row_windows.h"

#include <algorithm>

namespace tierfs::metad {
namespace {

constexpr size_t kWindowsOfATable = 4;
constexpr size_t kFewestRows = 16;
constexpr size_t kMostRows = 256;

// What RocksDB's reads cost, in the credit that one miss earns.
constexpr size_t kCostOfGet = 16;
constexpr size_t kCostOfSeek = 64;
constexpr size_t kCostOfRow = 2;
constexpr size_t kMostCredit = kWindowsOfATable * (kCostOfSeek + (kMostRows * kCostOfRow));

auto FirstFrom(std::vector<RowWindows::Row>& rows, std::string_view key) {
  return std::ranges::partition_point(rows, [key](const RowWindows::Row& row) { return row.key < key; });
}

}  // namespace

std::optional<std::span<const RowWindows::Row>> RowWindows::Find(std::string_view first,
                                                                 std::string_view end) {
  Table& table = tables_[first.front()];
  const auto found = std::ranges::find_if(
      table.windows, [&](const Window& window) { return window.first <= first && end <= window.end; });
  if (found == table.windows.end()) return std::nullopt;
  table.credit = std::min(table.credit + kCostOfGet, kMostCredit);
  std::rotate(table.windows.begin(), found, found + 1);
  std::vector<Row>& rows = table.windows.front().rows;
  const auto begin = FirstFrom(rows, first);
  return std::span(begin, std::find_if(begin, rows.end(), [end](const Row& row) { return row.key >= end; }));
}

size_t RowWindows::RowsToRead(std::string_view key) {
  size_t& credit = tables_[key.front()].credit;
  if (++credit < kCostOfSeek + (kFewestRows * kCostOfRow)) return 0;
  const size_t rows = std::min((credit - kCostOfSeek) / kCostOfRow, kMostRows);
  credit -= kCostOfSeek + (rows * kCostOfRow);
  return rows;
}

void RowWindows::Add(std::string first, std::string end, std::vector<Row> rows) {
  std::vector<Window>& windows = tables_[first.front()].windows;
  if (windows.size() == kWindowsOfATable) windows.pop_back();
  windows.insert(windows.begin(), {std::move(first), std::move(end), std::move(rows)});
}

void RowWindows::Change(const std::string& key, const std::optional<std::string>& value) {
  const auto table = tables_.find(key.front());
  if (table == tables_.end()) return;
  std::vector<Window>& windows = table->second.windows;
  for (Window& window : windows) {
    if (key < window.first || key >= window.end) continue;
    const auto row = FirstFrom(window.rows, key);
    const bool held = row != window.rows.end() && row->key == key;
    if (value && held) {
      row->value = *value;
    } else if (value) {
      window.rows.insert(row, {key, *value});
    } else if (held) {
      window.rows.erase(row);
    }
    window.written_bytes += sizeof(Row) + key.size() + (value ? value->size() : 0);
  }
  // That bounds both a window's size, and the work of keeping up one that is not read.
  std::erase_if(windows, [](const Window& window) { return window.written_bytes > 4 * kMostBytes; });
}

}  // namespace tierfs::metad
