#include "metad/store/store.h"

#include <absl/container/btree_map.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/sst_partitioner.h>
#include <rocksdb/table.h>
#include <unistd.h>

#include <array>
#include <condition_variable>
#include <cstdarg>
#include <mutex>
#include <thread>

#include "base/bytes.h"
#include "base/env/blocking.h"
#include "base/log.h"
#include "base/system/sync_folder.h"
#include "metad/store/record_folder.h"
#include "metad/store/records.h"
#include "metad/store/window_reader.h"

namespace tierfs::metad {
namespace {

constexpr size_t kMostStagedRows = 4096;
// Of the reserve, for the changes that were admitted. A file's record can take half of this.
constexpr uint64_t kLastReserveBytes = 512 * kKiB;
constexpr std::chrono::milliseconds kRetryCommitEvery{50};

// RocksDB takes rows sooner when they come in order.
using Rows = absl::btree_map<std::string, std::optional<std::string>>;

bool HasPrefix(const Rows& rows, const std::string& prefix) {
  const auto first = rows.lower_bound(prefix);
  return first != rows.end() && first->first.starts_with(prefix);
}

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

// Visits the rows of both in order. Those of `newer` count.
Result<> VisitMerged(rocksdb::Iterator& stored, const Rows& newer, const Store::Visitor& visit) {
  for (auto next = newer.begin(); stored.Valid() || next != newer.end();) {
    if (next == newer.end() || (stored.Valid() && stored.key().ToStringView() < next->first)) {
      TRY(visit(stored.key().ToStringView(), stored.value().ToStringView()));
      stored.Next();
      continue;
    }
    if (stored.Valid() && stored.key() == next->first) stored.Next();
    if (next->second) TRY(visit(next->first, *next->second));
    ++next;
  }
  return Checked(stored.status());
}

}  // namespace

struct Store::State {
  State(std::unique_ptr<RecordFolder> its_files, std::unique_ptr<rocksdb::DB> opened, Access access)
      : files(std::move(its_files)), db(std::move(opened)), read_only(access == Access::kReadOnly) {}

  const std::unique_ptr<RecordFolder> files;
  const std::unique_ptr<rocksdb::DB> db;
  const bool read_only;

  // One thread syncs for all. A mutex held across that would keep those whom it has served waiting for the
  // next.
  std::mutex sync_mutex;
  std::condition_variable sync_ended;
  bool syncing = false;

  std::mutex commit_mutex;
  rocksdb::WriteBatch scratch;

  std::mutex mutex;  // After `commit_mutex`, and not held while RocksDB writes.
  Rows staged;
  Rows committing;     // Older than those. Changing it needs both locks.
  RowWindows windows;  // Of what is committed.
  WindowReader reader{*db, windows};
  Ticket last_ticket = 0;
  bool sync_will_commit = false;  // One waits for a ticket that no commit has taken up.
  std::optional<Error> failure;

  Result<> WriteCommitting() {
    scratch.Clear();
    for (const auto& [key, value] : committing)
      TRY(Checked(value ? scratch.Put(key, *value) : scratch.Delete(key)));
    rocksdb::WriteOptions options;
    options.no_slowdown = true;  // RocksDB would wait for background work that waits for room.
    rocksdb::Status status;
    while ((status = db->Write(options, &scratch)).IsIncomplete()) {
      if (!files->HasRoom()) return Explained(ENOSPC, "the disk of the state folder is full");
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    TRY(Checked(status));
    return files->SettleLog();
  }
};

Store::Store(std::unique_ptr<State> state) : state_(std::move(state)) {}

Store::~Store() {
  LogIfFailed(Commit());
  state_->files->NoteClosing();
}

Result<std::unique_ptr<Store>> Store::Open(const std::filesystem::path& folder, Access access) {
  const bool read_only = access == Access::kReadOnly;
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
  std::unique_ptr<Store> store(new Store(std::make_unique<State>(std::move(files), std::move(db), access)));
  TRY(store->CheckFormat(folder));
  return store;
}

Result<> Store::CheckFormat(const std::filesystem::path& folder) {
  const std::string key = VolumeKey("format");
  if (const auto stored = TRY(Get(key))) {
    const uint64_t version = TRY(Decode<uint64_t>(*stored));
    // Each format only adds to the one before.
    if (version < kFormatVersion && !state_->read_only) Stage({{{key, Encode(kFormatVersion)}}});
    if (version <= kFormatVersion) return {};
    return Explained(EINVAL, fmt::format("{}: the state folder has format {} and this tierfs reads up to {}; "
                                         "use the newer tierfs that made it",
                                         folder.parent_path().string(), version, kFormatVersion));
  }
  if (state_->read_only) return Error{ENOENT, folder.string()};
  Batch batch;
  batch.Put(key, Encode(kFormatVersion));
  Stage(std::move(batch));
  TRY(SyncFolder(folder.parent_path()));
  // The state folder may be new as well. Its parent need not be readable.
  if (auto synced = SyncFolder(folder.parent_path().parent_path()); synced.code() != EACCES) return synced;
  return {};
}

Result<> Store::Destroy(const std::filesystem::path& folder) {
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

Store::Ticket Store::Stage(Batch batch) {
  std::unique_lock lock(state_->mutex);
  for (Batch::Row& row : batch.rows)
    state_->staged.insert_or_assign(std::move(row.key), std::move(row.value));
  const Ticket ticket = ++state_->last_ticket;
  const bool full = state_->staged.size() >= kMostStagedRows;
  lock.unlock();
  // A failure keeps the rows staged, and the next Commit reports it.
  if (full) (void)Commit();
  return ticket;
}

Result<Store::Ticket> Store::LastTicket(bool to_sync) {
  const std::lock_guard lock(state_->mutex);
  if (state_->failure) return *state_->failure;
  if (to_sync && !state_->staged.empty()) state_->sync_will_commit = true;
  return state_->last_ticket;
}

Result<> Store::Commit() {
  State& state = *state_;
  const Ticket needed = TRY(LastTicket(/*to_sync=*/false));
  if (committed_ >= needed) return {};
  const std::lock_guard turn(state.commit_mutex);
  if (committed_ >= needed) return {};
  TRY(state.files->SettleLog());
  std::unique_lock lock(state.mutex);
  if (state.failure) return *state.failure;
  const Ticket reached = state.last_ticket;
  state.sync_will_commit = false;
  if (!state.staged.empty() && !state.read_only) {
    state.committing.swap(state.staged);
    lock.unlock();
    const Result<> written = state.WriteCommitting();
    lock.lock();
    state.reader.Outdate();
    if (written) {
      for (const auto& [key, value] : state.committing) state.windows.Change(key, value);
    } else {
      state.windows.Clear();
      state.staged.merge(state.committing);
    }
    state.committing.clear();
    TRY(written);
  }
  committed_ = reached;
  return {};
}

Result<> Store::CommitSoon() {
  std::unique_lock lock(state_->mutex);
  if (state_->sync_will_commit && !state_->failure) return {};
  lock.unlock();
  return Commit();
}

Result<> Store::Sync() {
  const Ticket needed = TRY(LastTicket(/*to_sync=*/true));
  if (synced_ >= needed) return {};
  AboutToBlock();
  std::unique_lock lock(state_->sync_mutex);
  state_->sync_ended.wait(lock, [&] { return !state_->syncing || synced_ >= needed; });
  if (synced_ >= needed) return {};
  state_->syncing = true;
  lock.unlock();
  Result<> synced = Commit();
  const Ticket reached = committed_;
  if (synced) synced = Checked(state_->db->SyncWAL());
  if (synced) synced = state_->files->CheckSyncs();
  lock.lock();
  if (synced) synced_ = reached;
  state_->syncing = false;
  lock.unlock();
  state_->sync_ended.notify_all();
  return synced;
}

Result<std::optional<std::string>> Store::Get(const std::string& key) {
  {
    const std::lock_guard lock(state_->mutex);
    for (const Rows* rows : {&state_->staged, &state_->committing}) {
      if (const auto row = rows->find(key); row != rows->end()) return row->second;
    }
    if (const auto known = state_->reader.Find(key))
      return known->empty() ? std::nullopt : std::optional(known->front().value);
  }
  std::string value;
  const rocksdb::Status status = state_->db->Get({}, key, &value);
  if (status.IsNotFound()) return std::optional<std::string>();
  TRY(Checked(status));
  return std::optional(std::move(value));
}

std::string Store::GuessKeyAfter(const std::string& key) {
  const std::lock_guard lock(state_->mutex);
  return std::string(state_->windows.KeyAfter(key));
}

Result<> Store::Scan(const std::string& prefix, const Visitor& visit) {
  const std::string bound = EndOfPrefix(prefix);
  std::unique_lock lock(state_->mutex);
  if (state_->failure) return *state_->failure;
  Rows uncommitted;  // Those that a full disk keeps out of RocksDB.
  if (HasPrefix(state_->staged, prefix) || HasPrefix(state_->committing, prefix)) {
    lock.unlock();
    const Result<> committed = Commit();
    if (committed.code() != ENOSPC) TRY(committed);
    lock.lock();
    for (const Rows* rows : {&state_->staged, &state_->committing}) {
      if (!committed) uncommitted.insert(rows->lower_bound(prefix), rows->lower_bound(bound));
    }
  }
  if (const auto known = state_->windows.Find(prefix, bound); known && uncommitted.empty()) {
    const std::vector copies(known->begin(), known->end());
    lock.unlock();
    for (const RowWindows::Row& row : copies) TRY(visit(row.key, row.value));
    return {};
  }
  lock.unlock();

  // Without a bound the iterator would step over every deleted row that follows the prefix.
  const rocksdb::Slice bound_slice(bound);
  rocksdb::ReadOptions options;
  options.iterate_upper_bound = &bound_slice;

  const std::unique_ptr<rocksdb::Iterator> rows(state_->db->NewIterator(options));
  rows->Seek(prefix);
  return VisitMerged(*rows, uncommitted, visit);
}

Result<> Store::EraseAll(const std::string& prefix) {
  Batch batch;
  TRY(Scan(prefix, [&](std::string_view key, std::string_view) -> Result<> {
    batch.Erase(std::string(key));
    return {};
  }));
  Stage(std::move(batch));
  return {};
}

Result<> Store::CheckRoom() { return state_->files->HasRoom() ? Result<>() : Error{ENOSPC}; }

Result<> Store::AdmitChange() {
  TRY(LastTicket(/*to_sync=*/false));
  if (state_->files->HasRoom()) return {};
  TRY(Commit());
  return state_->files->reserve_bytes() > kLastReserveBytes ? Result<>() : Error{ENOSPC};
}

Result<> Store::CommitChange() {
  const Ticket needed = TRY(LastTicket(/*to_sync=*/false));
  for (;; std::this_thread::sleep_for(kRetryCommitEvery)) {
    if (Result<> committed = Commit(); committed.code() != ENOSPC) return committed;
    AboutToBlock();
    if (committed_ >= needed || Interrupted()) return {};
  }
}

bool Store::Intact() const { return state_->files->Intact(); }

Result<> Store::PutBack() { return Intact() ? Result<>() : state_->files->PutBack(); }

bool Store::was_deleted() const { return state_->files->was_deleted(); }

const std::filesystem::path& Store::folder() const { return state_->files->path(); }

void Store::Fail(const Error& error) {
  LogWarning("{}", error.Message());
  const std::lock_guard lock(state_->mutex);
  state_->failure = Explained(EIO, error.Message());
}

}  // namespace tierfs::metad
