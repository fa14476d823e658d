#pragma once

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/env/mutex.h"
#include "base/result.h"
#include "metad/store/database.h"

namespace tierfs::metad {

// Rows that change together.
struct Batch {
  struct Row {
    std::string key;
    std::optional<std::string> value;
  };
  std::vector<Row> rows;

  void Put(std::string key, std::string value) { rows.push_back({std::move(key), std::move(value)}); }
  void Erase(std::string key) { rows.push_back({std::move(key), std::nullopt}); }
};

// A database, in three steps. A staged batch is seen by readers and costs almost nothing; a committed one
// survives the daemon; a synced one survives the node. A crash keeps a prefix of the batches, each whole.
// Safe for concurrent use.
class Store {
 public:
  // Orders staged batches.
  using Ticket = uint64_t;
  enum class Access : uint8_t { kReadWrite, kReadOnly };
  using Visitor = Database::Visitor;

  // EBUSY if it is open for writing elsewhere, EINVAL for a newer format, and ENOENT if there is nothing to
  // read.
  static Result<std::unique_ptr<Store>> Open(const std::filesystem::path& folder, Access access);
  // Removes a store that nobody has open. A crash leaves all of it or none.
  static Result<> Destroy(const std::filesystem::path& folder);
  ~Store();

  Ticket Stage(Batch batch);
  Result<> Commit();
  // Leaves it to a Sync that waits for its turn, if there is one. Rows cost less in one write than in many.
  Result<> CommitSoon();
  // Concurrent calls share one commit and one sync.
  Result<> Sync();
  [[nodiscard]] Ticket committed() const { return committed_; }
  [[nodiscard]] Ticket synced() const { return synced_; }

  Result<std::optional<std::string>> Get(const std::string& key);
  // Visits the rows that start with `prefix`, in order, as they are at the call.
  Result<> Scan(const std::string& prefix, const Visitor& visit);
  // Stages the erasure of those rows, as one batch.
  Result<> EraseAll(const std::string& prefix);

  // ENOSPC while the disk is full. Commits then live on a reserve, which is for landing what there is, so new
  // work should ask first. When that is spent they fail too, and their rows stay staged until there is room.
  Result<> CheckRoom();
  // For a change that a program asked for, which must not both fail and take effect. The first comes before
  // it: ENOSPC once the reserve is nearly spent. The second commits it. If the room has gone meanwhile it
  // waits for more, and a caller that is interrupted gets success, with the change staged. Hold no Txn.
  Result<> AdmitChange();
  Result<> CommitChange();

  // A store whose files were deleted goes on working, but would not outlive the daemon until it is put back.
  [[nodiscard]] bool Intact() const;
  Result<> PutBack();
  [[nodiscard]] bool was_deleted() const;  // As any look has found.
  [[nodiscard]] const std::filesystem::path& folder() const { return folder_; }

  // For a reader that could not go on: every later commit fails, so that nothing lands on a wrong picture.
  void Fail(const Error& error);

 private:
  Store(std::filesystem::path folder, std::unique_ptr<Database> database, bool read_only)
      : folder_(std::move(folder)), database_(std::move(database)), read_only_(read_only) {}
  // Fails once the store has. `to_sync` lets CommitSoon leave the staged rows to the caller.
  Result<Ticket> LastTicket(bool to_sync);
  Result<> CheckFormat();

  const std::filesystem::path folder_;
  const std::unique_ptr<Database> database_;
  const bool read_only_;
  std::atomic<Ticket> committed_ = 0;
  std::atomic<Ticket> synced_ = 0;

  // One thread syncs for all. A mutex held across that would keep those whom it has served waiting for the
  // next.
  Mutex sync_mutex_;
  Condition sync_ended_;
  bool syncing_ PROTECTED_BY(sync_mutex_) = false;

  Mutex commit_mutex_;

  Mutex mutex_;  // After `commit_mutex_`, and not held while the database writes.
  Database::Rows staged_ PROTECTED_BY(mutex_);
  Database::Rows committing_ PROTECTED_BY(mutex_);  // Older than those. Changing it needs both locks.
  Ticket last_ticket_ PROTECTED_BY(mutex_) = 0;
  bool sync_will_commit_ PROTECTED_BY(mutex_) = false;  // One waits for a ticket that no commit has taken up.
  std::optional<Error> failure_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::metad
