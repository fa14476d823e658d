#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/sst_partitioner.h>
#include <rocksdb/table.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstdarg>

#include "base/bytes.h"
#include "base/env/thread.h"
#include "base/log.h"
#include "base/system/sync_folder.h"
#include "metad/store/database.h"
#include "metad/store/record_folder.h"

namespace tierfs::metad {
namespace {

// In place of a file of RocksDB's own, which a full disk would fail too.
class ErrorLogger final : public rocksdb::Logger {
 public:
  ErrorLogger() : Logger(rocksdb::ERROR_LEVEL) {}

  void LogHeader(const char* /*format*/, va_list /*arguments*/) override {}
  using Logger::Logv;
  [[gnu::format(printf, 2, 0)]] void Logv(const char* format, va_list arguments) override {
    std::array<char, 512> line{};
    if (std::vsnprintf(line.data(), line.size(), format, arguments) > 0)
      LogWarning("RocksDB: {}", line.data());
  }
};

rocksdb::Options Tuning() {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(8 * kMiB, 0);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.cache_index_and_filter_blocks = true;
  // At a million files they outgrow the cache. A miss then reads one page of them, and not a table's whole.
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;

  rocksdb::Options options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.create_if_missing = true;
  options.write_buffer_size = 8 * kMiB;
  options.max_write_buffer_number = 3;
  // Work goes through each of our tables in order. A file that held two would overlap all that lies between.
  options.sst_partitioner_factory = rocksdb::NewSstPartitionerFixedPrefixFactory(1);
  options.target_file_size_base = 4 * kMiB;
  // Every eight buffers are merged with all of the first level, so that is kept as small as what is left of
  // them.
  options.max_bytes_for_level_base = 16 * kMiB;
  options.level0_file_num_compaction_trigger = 8;
  options.compression = rocksdb::kNoCompression;
  // Every create first looks for a name that is not there.
  options.memtable_whole_key_filtering = true;
  options.memtable_prefix_bloom_size_ratio = 0.02;
  options.allow_concurrent_memtable_write = false;
  options.allow_fallocate = false;
  // Old tables leave the page cache, and a listing or a drain then reads them in order.
  options.advise_random_on_open = false;
  options.max_file_opening_threads = 1;
  options.info_log = std::make_shared<ErrorLogger>();
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  return options;
}

Result<> Checked(const rocksdb::Status& status) {
  if (status.ok()) return {};
  return Explained(status.IsNoSpace() ? ENOSPC : EIO, "the state folder failed: " + status.ToString());
}

class RocksDatabase final : public Database {
 public:
  RocksDatabase(std::unique_ptr<RecordFolder> files, std::unique_ptr<rocksdb::DB> db)
      : files_(std::move(files)), db_(std::move(db)) {}
  ~RocksDatabase() override { files_->NoteClosing(); }

  Result<std::optional<std::string>> Get(const std::string& key) override {
    std::string value;
    const rocksdb::Status status = db_->Get({}, key, &value);
    if (status.IsNotFound()) return std::optional<std::string>();
    TRY(Checked(status));
    return std::optional(std::move(value));
  }

  Result<> Scan(const std::string& first, const std::string& end, const Visitor& visit) override {
    // Without a bound the iterator would step over every deleted row that follows.
    const rocksdb::Slice bound(end);
    rocksdb::ReadOptions options;
    options.iterate_upper_bound = &bound;
    const std::unique_ptr<rocksdb::Iterator> rows(db_->NewIterator(options));
    for (rows->Seek(first); rows->Valid(); rows->Next())
      TRY(visit(rows->key().ToStringView(), rows->value().ToStringView()));
    return Checked(rows->status());
  }

  Result<> Settle() override { return files_->SettleLog(); }

  Result<> Write(const Rows& rows) override {
    batch_.Clear();
    for (const auto& [key, value] : rows) TRY(Checked(value ? batch_.Put(key, *value) : batch_.Delete(key)));
    rocksdb::WriteOptions options;
    options.no_slowdown = true;  // RocksDB would wait for background work that waits for room.
    rocksdb::Status status;
    while ((status = db_->Write(options, &batch_)).IsIncomplete()) {
      if (!files_->HasRoom()) return Explained(ENOSPC, "the disk of the state folder is full");
      SleepFor(std::chrono::milliseconds(1));
    }
    TRY(Checked(status));
    return files_->SettleLog();
  }

  Result<> Sync() override {
    TRY(Checked(db_->SyncWAL()));
    return files_->CheckSyncs();
  }

  bool HasRoom() override { return files_->HasRoom(); }
  uint64_t reserve_bytes() override { return files_->reserve_bytes(); }
  [[nodiscard]] bool Intact() const override { return files_->Intact(); }
  Result<> PutBack() override { return files_->PutBack(); }
  [[nodiscard]] bool was_deleted() const override { return files_->was_deleted(); }

 private:
  const std::unique_ptr<RecordFolder> files_;
  const std::unique_ptr<rocksdb::DB> db_;
  rocksdb::WriteBatch batch_;  // Kept for its memory.
};

class OnDisk final : public Databases {
 public:
  Result<std::unique_ptr<Database>> Open(const std::filesystem::path& folder, bool read_only) override {
    if (read_only && ::access((folder / "CURRENT").c_str(), F_OK) != 0) return Errno(folder.string());

    // RocksDB would make it too, after it has logged its absence as an error.
    if (!read_only) mkdir(folder.c_str(), 0755);
    auto files = std::make_unique<RecordFolder>(folder);
    rocksdb::Options options = Tuning();
    options.env = files->env();
    rocksdb::DB* opened = nullptr;
    const rocksdb::Status status = read_only ? rocksdb::DB::OpenForReadOnly(options, folder, &opened)
                                             : rocksdb::DB::Open(options, folder, &opened);
    std::unique_ptr<rocksdb::DB> db(opened);
    if (status.IsIOError() && status.ToString().find("/LOCK: ") != std::string::npos &&
        status.ToString().find("lock ") != std::string::npos) {
      return Explained(EBUSY,
                       fmt::format("{}: the state folder is in use; unmount it or choose another --state",
                                   folder.parent_path().string()));
    }
    TRY(Checked(status));
    if (!read_only) files->NoteOpened();
    return std::unique_ptr<Database>(std::make_unique<RocksDatabase>(std::move(files), std::move(db)));
  }

  Result<> Destroy(const std::filesystem::path& folder) override {
    const std::filesystem::path doomed = folder.string() + ".removed";
    std::error_code error;
    std::filesystem::remove_all(doomed, error);
    std::filesystem::rename(folder, doomed, error);
    if (error == std::errc::no_such_file_or_directory || error == std::errc::not_a_directory) return {};
    if (!error) {
      TRY(SyncFolder(folder.parent_path()));
      std::filesystem::remove_all(doomed, error);
    }
    if (error) return Error{error.value(), "remove " + folder.string()};
    return {};
  }
};

}  // namespace

Databases& RocksDatabases() {
  static OnDisk databases;
  return databases;
}

}  // namespace tierfs::metad
