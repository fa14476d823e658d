#pragma once

#include <list>

#include "metad/store/row_windows.h"

namespace rocksdb {
class DB;
}  // namespace rocksdb

namespace tierfs::metad {

// The first key after all that start with `prefix`.
std::string EndOfPrefix(std::string prefix);

// Fills RowWindows from RocksDB. Work that comes to the end of a new window gets a few rows more
// without a seek, so that no single read of it takes long.
class WindowReader {
 public:
  WindowReader(rocksdb::DB& db, RowWindows& windows);
  ~WindowReader();

  // As RowWindows::Find, for one key. Reads a window first, if the table deserves one.
  std::optional<std::span<const RowWindows::Row>> Find(const std::string& key);
  // Call it after every write to RocksDB, which the iterators do not see.
  void Outdate();

 private:
  struct Cursor;

  void Seek(const std::string& key, size_t most_rows);
  void ReadOn(const std::string& key);
  // With the first of the cursors.
  void Read(std::string first, size_t most_rows);

  rocksdb::DB& db_;
  RowWindows& windows_;
  std::list<Cursor> cursors_;  // The one that was used last is first.
};

}  // namespace tierfs::metad
