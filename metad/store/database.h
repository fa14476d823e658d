#pragma once

#include <absl/container/btree_map.h>

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/result.h"

namespace tierfs::metad {

// What a Store keeps its committed rows in. Safe for concurrent use, but for one Write at a time.
class Database {
 public:
  // A row without a value is erased.
  using Rows = absl::btree_map<std::string, std::optional<std::string>>;
  using Visitor = std::function<Result<>(std::string_view key, std::string_view value)>;

  virtual ~Database() = default;

  virtual Result<std::optional<std::string>> Get(const std::string& key) = 0;
  // Visits the rows from `first` up to, and without, `end`, in order, as they are at the call.
  virtual Result<> Scan(const std::string& first, const std::string& end, const Visitor& visit) = 0;

  // Finishes a Write that has failed, as far as it got. The next may follow only a success.
  virtual Result<> Settle() = 0;
  // After a success the rows survive the daemon. A crash keeps all of them or none.
  virtual Result<> Write(const Rows& rows) = 0;
  // Makes all that was written survive the node.
  virtual Result<> Sync() = 0;

  // False while the disk is full. Writes then live on a reserve.
  virtual bool HasRoom() = 0;
  virtual uint64_t reserve_bytes() = 0;

  // As in Store.
  [[nodiscard]] virtual bool Intact() const = 0;
  virtual Result<> PutBack() = 0;
  [[nodiscard]] virtual bool was_deleted() const = 0;
};

// The errors are those of Store::Open.
class Databases {
 public:
  virtual ~Databases() = default;

  virtual Result<std::unique_ptr<Database>> Open(const std::filesystem::path& folder, bool read_only) = 0;
  virtual Result<> Destroy(const std::filesystem::path& folder) = 0;
};

Databases& RocksDatabases();

}  // namespace tierfs::metad
