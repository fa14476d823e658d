#pragma once

#include <deque>
#include <map>

#include "test/explore/dice.h"
#include "tools/stand_ins/memory_database.h"

namespace tierfs::test {

// Stands in for RocksDB, and keeps exactly its promises.
class MemoryDatabases final : public metad::Databases {
 public:
  explicit MemoryDatabases(Dice& dice) : dice_(dice) {}

  Result<std::unique_ptr<metad::Database>> Open(const std::filesystem::path& folder, bool read_only) override;
  Result<> Destroy(const std::filesystem::path& folder) override;

  // Each keeps what was synced, and any number of the writes that came next. True if all have kept all.
  bool LosePower();
  // The committed inodes that have something to land, a line each.
  [[nodiscard]] std::string DescribePending() const;
  [[nodiscard]] bool empty() const { return folders_.empty(); }

 private:
  class Opened;
  using Table = stand_ins::MemoryDatabase::Table;
  struct Folder {
    Table live;
    Table synced;
    std::deque<metad::Database::Rows> unsynced;

    // Moves the first `count` of those to `synced`.
    void Keep(size_t count);
  };

  Dice& dice_;
  std::map<std::filesystem::path, Folder> folders_;
};

}  // namespace tierfs::test
