#include "metad/store/row_windows.h"

#include <algorithm>

namespace tierfs::metad {
namespace {

// A drain works in over sixty directories at once.
constexpr size_t kWindowsOfATable = 80;
constexpr size_t kFewestRows = 16;
constexpr size_t kUsualRows = 64;
constexpr size_t kMostRows = 256;
constexpr size_t kRowsOfATable = kWindowsOfATable * kUsualRows;

// What RocksDB's reads cost, in the credit that one miss earns.
constexpr size_t kCostOfGet = 16;
constexpr size_t kCostOfSeek = 64;
constexpr size_t kCostOfRow = 2;
constexpr size_t kMostCredit = kWindowsOfATable * (kCostOfSeek + (kUsualRows * kCostOfRow));

auto FirstFrom(std::vector<RowWindows::Row>& rows, std::string_view key) {
  return std::ranges::partition_point(rows, [key](const RowWindows::Row& row) { return row.key < key; });
}

}  // namespace

bool RowWindows::Window::Lengthen(std::string& new_end, std::vector<Row>& more) {
  if (more.size() >= kFewestRows || rows.size() + more.size() > kUsualRows) return false;
  size_t bytes = written_bytes;
  for (const Row& row : more) bytes += row.key.size() + row.value.size();
  if (bytes > kMostBytes) return false;
  written_bytes = bytes;
  end = std::move(new_end);
  std::ranges::move(more, std::back_inserter(rows));
  return true;
}

std::vector<RowWindows::Window>::iterator RowWindows::Table::FirstEndingAfter(std::string_view key) {
  return std::ranges::partition_point(windows, [key](const Window& window) { return window.end <= key; });
}

// Work that has used up a window gets a longer one, as far as its share of the table's uses allows.
size_t RowWindows::Table::RowsDeserved(std::string_view key) {
  const auto next = FirstEndingAfter(key);
  if (next == windows.begin()) return kUsualRows;
  const Window& last = *std::prev(next);
  const size_t share = kRowsOfATable / 2 * last.hits / (uses - last.added + 1);
  return std::clamp(std::min(2 * last.hits, share), kUsualRows, kMostRows);
}

void RowWindows::Table::MakeRoom(size_t rows) {
  for (const Window& window : windows) rows += window.rows.size();
  while (windows.size() == kWindowsOfATable || (rows > kRowsOfATable && !windows.empty())) {
    const auto oldest = std::ranges::min_element(windows, {}, &Window::used);
    rows -= oldest->rows.size();
    windows.erase(oldest);
  }
}

std::optional<std::span<const RowWindows::Row>> RowWindows::Find(std::string_view first,
                                                                 std::string_view end) {
  Table& table = tables_[first.front()];
  const auto found = table.FirstEndingAfter(first);
  if (found == table.windows.end() || first < found->first || found->end < end) return std::nullopt;
  table.credit = std::min(table.credit + kCostOfGet, kMostCredit);
  found->used = ++table.uses;
  ++found->hits;
  std::vector<Row>& rows = found->rows;
  const auto begin = FirstFrom(rows, first);
  return std::span(begin, std::find_if(begin, rows.end(), [end](const Row& row) { return row.key >= end; }));
}

std::string_view RowWindows::KeyAfter(const std::string& key) {
  Table& table = tables_[key.front()];
  auto window = table.FirstEndingAfter(key);
  for (std::string from = key + '\0'; window != table.windows.end() && window->first <= from; ++window) {
    if (const auto row = FirstFrom(window->rows, from); row != window->rows.end()) return row->key;
    from = window->end;
  }
  return {};
}

size_t RowWindows::RowsToRead(std::string_view key) {
  Table& table = tables_[key.front()];
  size_t& credit = table.credit;
  if (++credit < kCostOfSeek + (kFewestRows * kCostOfRow)) return 0;
  const size_t rows = std::min((credit - kCostOfSeek) / kCostOfRow, table.RowsDeserved(key));
  credit -= kCostOfSeek + (rows * kCostOfRow);
  return rows;
}

void RowWindows::Add(std::string first, std::string end, std::vector<Row> rows) {
  Table& table = tables_[first.front()];
  std::vector<Window>& windows = table.windows;
  const auto next = table.FirstEndingAfter(first);
  if (next != windows.end() && next->first < end) {
    end = next->first;
    rows.erase(FirstFrom(rows, end), rows.end());
  }
  if (next != windows.begin() && std::prev(next)->end == first && std::prev(next)->Lengthen(end, rows))
    return;
  table.MakeRoom(rows.size());
  ++table.uses;
  const auto place = table.FirstEndingAfter(first);
  windows.insert(place, {.first = std::move(first),
                         .end = std::move(end),
                         .rows = std::move(rows),
                         .added = table.uses,
                         .used = table.uses});
}

void RowWindows::Change(const std::string& key, const std::optional<std::string>& value) {
  const auto table = tables_.find(key.front());
  if (table == tables_.end()) return;
  std::vector<Window>& windows = table->second.windows;
  const auto window = table->second.FirstEndingAfter(key);
  if (window == windows.end() || key < window->first) return;
  const auto row = FirstFrom(window->rows, key);
  const bool held = row != window->rows.end() && row->key == key;
  if (value && held) {
    row->value = *value;
  } else if (value) {
    window->rows.insert(row, {key, *value});
  } else if (held) {
    window->rows.erase(row);
  }
  // That bounds both a window's size, and the work of keeping up one that is not read.
  window->written_bytes += sizeof(Row) + key.size() + (value ? value->size() : 0);
  if (window->written_bytes > 3 * kMostBytes) windows.erase(window);
}

}  // namespace tierfs::metad
