#pragma once

#include <absl/container/flat_hash_map.h>

#include <list>
#include <mutex>
#include <vector>

#include "cluster/protocol.h"

namespace tierfs::cluster {

// The locks on one file. Pure.
class FileLocks {
 public:
  struct Held {
    Rank rank = 0;
    fs::Lock lock;
  };

  [[nodiscard]] const Held* Conflict(const Held& wanted) const;
  // Replaces what its owner had of that range.
  void Set(Held wanted);
  [[nodiscard]] bool empty() const { return held_.empty(); }

 private:
  std::vector<Held> held_;
};

// The fcntl and flock locks of the files that this rank owns. A request that waits takes no thread.
class LockTable {
 public:
  explicit LockTable(Courier& courier);
  ~LockTable();

 private:
  struct Waiter {
    FileLocks::Held wanted;
    Answerer<Nothing> answer;
  };
  struct File {
    FileLocks locks;
    std::list<Waiter> waiters;
  };

  std::optional<fs::Lock> Test(FileId id, const FileLocks::Held& wanted);
  void Set(FileId id, const Waiter& request, bool waits);
  static void Grant(File& file, std::list<Waiter>& granted);
  void Cancel(Rank caller, uint64_t call);

  Courier& courier_;
  std::mutex mutex_;
  absl::flat_hash_map<FileId, File> files_;
  Service service_;
};

}  // namespace tierfs::cluster
