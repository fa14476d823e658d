#pragma once

#include <vector>

#include "metad/store/database.h"

namespace tierfs::stand_ins {

// Stands in for RocksDB. Its calls take no time and never fail.
class MemoryDatabase : public metad::Database {
 public:
  using Table = absl::btree_map<std::string, std::string>;

  explicit MemoryDatabase(Table& table) : table_(table) {}

  static void Apply(const Rows& rows, Table& table) {
    for (const auto& [key, value] : rows) {
      if (value) {
        table.insert_or_assign(key, *value);
      } else {
        table.erase(key);
      }
    }
  }

  Result<std::optional<std::string>> Get(const std::string& key) override {
    const auto row = table_.find(key);
    return row == table_.end() ? std::nullopt : std::optional(row->second);
  }
  Result<> Scan(const std::string& first, const std::string& end, const Visitor& visit) override {
    const std::vector<Table::value_type> rows(table_.lower_bound(first), table_.lower_bound(end));
    for (const auto& [key, value] : rows) TRY(visit(key, value));
    return {};
  }
  Result<> Write(const Rows& rows) override {
    Apply(rows, table_);
    return {};
  }

  Result<> Settle() override { return {}; }
  Result<> Sync() override { return {}; }
  bool HasRoom() override { return true; }
  uint64_t reserve_bytes() override { return UINT64_MAX; }
  [[nodiscard]] bool Intact() const override { return true; }
  Result<> PutBack() override { return {}; }
  [[nodiscard]] bool was_deleted() const override { return false; }

 private:
  Table& table_;
};

}  // namespace tierfs::stand_ins
