#include "metad/store/store.h"

#include "base/bytes.h"
#include "base/env/blocking.h"
#include "base/env/thread.h"
#include "base/log.h"
#include "base/system/sync_folder.h"
#include "metad/store/keys.h"
#include "metad/store/migration.h"
#include "metad/store/records.h"

namespace tierfs::metad {
namespace {

constexpr size_t kMostStagedRows = 4096;
// Of the reserve, for the changes that were admitted. A file's record can take half of this.
constexpr uint64_t kLastReserveBytes = 512 * kKiB;
constexpr std::chrono::milliseconds kRetryCommitEvery{50};

Databases& TheDatabases() { return stand_in<Databases> != nullptr ? *stand_in<Databases> : RocksDatabases(); }

// The first key after all that start with `prefix`, which starts with a letter.
std::string EndOfPrefix(std::string prefix) {
  while (prefix.back() == '\xFF') prefix.pop_back();
  ++prefix.back();
  return prefix;
}

bool HasPrefix(const Database::Rows& rows, const std::string& prefix) {
  const auto first = rows.lower_bound(prefix);
  return first != rows.end() && first->first.starts_with(prefix);
}

}  // namespace

Store::~Store() { LogIfFailed(Commit()); }

Result<std::unique_ptr<Store>> Store::Open(const std::filesystem::path& folder, Access access) {
  const bool read_only = access == Access::kReadOnly;
  std::unique_ptr<Database> database = TRY(TheDatabases().Open(folder, read_only));
  std::unique_ptr<Store> store(new Store(folder, std::move(database), read_only));
  TRY(store->CheckFormat());
  return store;
}

Result<> Store::CheckFormat() {
  const std::string key = VolumeKey("format");
  if (const auto stored = TRY(Get(key))) {
    const uint64_t version = TRY(Decode<uint64_t>(*stored));
    // Only the records of pipelines change, and those are not read without writing.
    if (version < kFormatVersion && !read_only_) Stage(TRY(MigrationFrom(version, *this)));
    if (version <= kFormatVersion) return {};
    return Explained(EINVAL, fmt::format("{}: the state folder has format {} and this tierfs reads up to {}; "
                                         "use the newer tierfs that made it",
                                         folder_.parent_path().string(), version, kFormatVersion));
  }
  if (read_only_) return Error{ENOENT, folder_.string()};
  Batch batch;
  batch.Put(key, Encode(kFormatVersion));
  Stage(std::move(batch));
  if (stand_in<Databases> != nullptr) return {};  // It has no folder.
  TRY(SyncFolder(folder_.parent_path()));
  // The state folder may be new as well. Its parent need not be readable.
  if (auto synced = SyncFolder(folder_.parent_path().parent_path()); synced.code() != EACCES) return synced;
  return {};
}

Result<> Store::Destroy(const std::filesystem::path& folder) { return TheDatabases().Destroy(folder); }

Store::Ticket Store::Stage(Batch batch) {
  MutexLock lock(mutex_);
  for (Batch::Row& row : batch.rows) staged_.insert_or_assign(std::move(row.key), std::move(row.value));
  const Ticket ticket = ++last_ticket_;
  const bool full = staged_.size() >= kMostStagedRows;
  lock.unlock();
  // A failure keeps the rows staged, and the next Commit reports it.
  if (full) (void)Commit();
  return ticket;
}

Result<Store::Ticket> Store::LastTicket(bool to_sync) {
  const MutexLock lock(mutex_);
  if (failure_) return *failure_;
  if (to_sync && !staged_.empty()) sync_will_commit_ = true;
  return last_ticket_;
}

Result<> Store::Commit() {
  const Ticket needed = TRY(LastTicket(/*to_sync=*/false));
  if (committed_ >= needed) return {};
  const MutexLock turn(commit_mutex_);
  if (committed_ >= needed) return {};
  TRY(database_->Settle());
  MutexLock lock(mutex_);
  if (failure_) return *failure_;
  const Ticket reached = last_ticket_;
  sync_will_commit_ = false;
  if (!staged_.empty() && !read_only_) {
    committing_.swap(staged_);
    const Database::Rows& rows = committing_;
    lock.unlock();
    const Result<> written = database_->Write(rows);
    lock.lock();
    if (!written) staged_.merge(committing_);
    committing_.clear();
    TRY(written);
  }
  committed_ = reached;
  return {};
}

Result<> Store::CommitSoon() {
  MutexLock lock(mutex_);
  if (sync_will_commit_ && !failure_) return {};
  lock.unlock();
  return Commit();
}

Result<> Store::Sync() {
  const Ticket needed = TRY(LastTicket(/*to_sync=*/true));
  if (synced_ >= needed) return {};
  AboutToBlock();
  MutexLock lock(sync_mutex_);
  sync_ended_.Wait(lock, [&]() REQUIRES(sync_mutex_) { return !syncing_ || synced_ >= needed; });
  if (synced_ >= needed) return {};
  syncing_ = true;
  lock.unlock();
  Result<> synced = Commit();
  const Ticket reached = committed_;
  if (synced) synced = database_->Sync();
  lock.lock();
  if (synced) synced_ = reached;
  syncing_ = false;
  lock.unlock();
  sync_ended_.NotifyAll();
  return synced;
}

Result<std::optional<std::string>> Store::Get(const std::string& key) {
  {
    const MutexLock lock(mutex_);
    for (const Database::Rows* rows : {&staged_, &committing_}) {
      if (const auto row = rows->find(key); row != rows->end()) return row->second;
    }
  }
  return database_->Get(key);
}

Result<> Store::Scan(const std::string& prefix, const Visitor& visit) {
  const std::string bound = EndOfPrefix(prefix);
  MutexLock lock(mutex_);
  if (failure_) return *failure_;
  Database::Rows uncommitted;  // Those that a full disk keeps out of the database.
  if (HasPrefix(staged_, prefix) || HasPrefix(committing_, prefix)) {
    lock.unlock();
    const Result<> committed = Commit();
    if (committed.code() != ENOSPC) TRY(committed);
    lock.lock();
    for (const Database::Rows* rows : {&staged_, &committing_}) {
      if (!committed) uncommitted.insert(rows->lower_bound(prefix), rows->lower_bound(bound));
    }
  }
  lock.unlock();

  auto newer = uncommitted.begin();
  const auto visit_newer_before = [&](std::string_view end) -> Result<> {
    for (; newer != uncommitted.end() && newer->first < end; ++newer) {
      if (newer->second) TRY(visit(newer->first, *newer->second));
    }
    return {};
  };
  TRY(database_->Scan(prefix, bound, [&](std::string_view key, std::string_view value) -> Result<> {
    TRY(visit_newer_before(key));
    return newer != uncommitted.end() && newer->first == key ? Result<>() : visit(key, value);
  }));
  return visit_newer_before(bound);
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

Result<> Store::CheckRoom() { return database_->HasRoom() ? Result<>() : Error{ENOSPC}; }

Result<> Store::AdmitChange() {
  TRY(LastTicket(/*to_sync=*/false));
  if (database_->HasRoom()) return {};
  TRY(Commit());
  return database_->reserve_bytes() > kLastReserveBytes ? Result<>() : Error{ENOSPC};
}

Result<> Store::CommitChange() {
  const Ticket needed = TRY(LastTicket(/*to_sync=*/false));
  for (;; SleepFor(kRetryCommitEvery)) {
    if (Result<> committed = Commit(); committed.code() != ENOSPC) return committed;
    AboutToBlock();
    if (committed_ >= needed || Interrupted()) return {};
  }
}

bool Store::Intact() const { return database_->Intact(); }

Result<> Store::PutBack() { return Intact() ? Result<>() : database_->PutBack(); }

bool Store::was_deleted() const { return database_->was_deleted(); }

void Store::Fail(const Error& error) {
  LogWarning("{}", error.Message());
  const MutexLock lock(mutex_);
  failure_ = Explained(EIO, error.Message());
}

}  // namespace tierfs::metad
