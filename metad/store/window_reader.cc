#include "metad/store/window_reader.h"

#include <rocksdb/db.h>

#include <algorithm>

namespace tierfs::metad {
namespace {

constexpr uint64_t kMostErasedRows = 256;
// In the order of their names, numbered files make a sweep for each length of number.
constexpr size_t kMostCursors = 8;
// They take less time than a program needs to send its next request.
constexpr size_t kRowsOfAStep = 2;

}  // namespace

std::string EndOfPrefix(std::string prefix) {
  while (prefix.back() == '\xff') prefix.pop_back();
  ++prefix.back();
  return prefix;
}

struct WindowReader::Cursor {
  std::string end_of_table;
  rocksdb::Slice bound;
  std::unique_ptr<rocksdb::Iterator> next;
  std::string near_end;  // Of its last window.
  std::string end;
};

WindowReader::WindowReader(rocksdb::DB& db, RowWindows& windows) : db_(db), windows_(windows) {}

WindowReader::~WindowReader() = default;

void WindowReader::Outdate() { cursors_.clear(); }

std::optional<std::span<const RowWindows::Row>> WindowReader::Find(const std::string& key) {
  ReadOn(key);
  const std::string end = key + '\0';
  if (const auto known = windows_.Find(key, end)) return known;
  const size_t rows = windows_.RowsToRead(key);
  if (rows == 0) return std::nullopt;
  Seek(key, rows);
  return windows_.Find(key, end);
}

void WindowReader::Seek(const std::string& key, size_t most_rows) {
  if (cursors_.size() == kMostCursors) cursors_.pop_back();
  Cursor& cursor = cursors_.emplace_front();
  cursor.end_of_table = EndOfPrefix(key.substr(0, 1));
  cursor.bound = cursor.end_of_table;
  rocksdb::ReadOptions options;
  options.iterate_upper_bound = &cursor.bound;
  options.max_skippable_internal_keys = kMostErasedRows;
  cursor.next.reset(db_.NewIterator(options));
  cursor.next->Seek(key);
  Read(key, most_rows);
}

void WindowReader::ReadOn(const std::string& key) {
  const auto cursor = std::ranges::find_if(
      cursors_, [&](const Cursor& each) { return key >= each.near_end && key < each.end; });
  if (cursor == cursors_.end() || windows_.Find(cursor->end, cursor->end + '\0')) return;
  cursors_.splice(cursors_.begin(), cursors_, cursor);
  Read(cursor->end, kRowsOfAStep);
}

// A failure only leaves the window shorter, and whoever needs the rest meets it again.
void WindowReader::Read(std::string first, size_t most_rows) {
  Cursor& cursor = cursors_.front();
  std::vector<RowWindows::Row> rows;
  rows.reserve(most_rows);
  rocksdb::Iterator& next = *cursor.next;
  for (size_t bytes = 0; next.Valid() && rows.size() < most_rows && bytes < RowWindows::kMostBytes;
       next.Next()) {
    rows.push_back({next.key().ToString(), next.value().ToString()});
    bytes += rows.back().key.size() + rows.back().value.size();
  }
  if (next.Valid()) {
    cursor.near_end = rows[rows.size() - std::min(rows.size(), kRowsOfAStep)].key;
    cursor.end = rows.back().key + '\0';
    windows_.Add(std::move(first), cursor.end, std::move(rows));
    return;
  }
  const bool whole = next.status().ok();
  std::string end = whole || rows.empty() ? cursor.end_of_table : rows.back().key + '\0';
  cursors_.pop_front();
  if (whole || !rows.empty()) windows_.Add(std::move(first), std::move(end), std::move(rows));
}

}  // namespace tierfs::metad
