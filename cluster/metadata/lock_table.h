#pragma once

#include <absl/container/flat_hash_map.h>

#include <list>
#include <set>
#include <vector>

#include "base/env/mutex.h"
#include "cluster/protocol.h"

namespace tierfs::cluster {

// The locks on one file. Pure.
class FileLocks {
 public:
  struct Held {
    Rank rank = 0;
    fs::Lock lock;
    uint64_t handle = 0;  // Through which it was taken.
    // A descriptor of that was closed. If it was the last, the kernel's word of it comes a moment later.
    bool may_end = false;
  };

  [[nodiscard]] const Held* Conflict(const Held& wanted) const;
  // Replaces what its owner had of that range.
  void Set(Held wanted);
  // The kernel ends a process's locks at each close, but says nothing of those that belong to an open file.
  void EndThoseOf(uint64_t handle);
  [[nodiscard]] bool empty() const { return held_.empty(); }

 private:
  std::vector<Held> held_;
};

// The fcntl and flock locks of the files that this rank owns. A request that waits takes no thread.
//
// A program that changes a mapping and takes locks on its file, as SQLite does with the index of its WAL,
// counts on memory that all its processes share. Nodes have none. So the first node to do both has a claim
// until it closes the file, and other nodes that have pages of it get no lock.
class LockTable {
 public:
  explicit LockTable(RpcEndpoint& rpc);
  ~LockTable();

 private:
  struct Waiter {
    FileLocks::Held wanted;
    bool has_pages = false;
    Answerer<Nothing> answer;
    int error = 0;
  };
  struct File {
    [[nodiscard]] bool Refuses(const Waiter& waiter) const;

    FileLocks locks;
    std::list<Waiter> waiters;
    Rank claimant = 0;
    std::set<uint64_t> claims;  // The claimant's handles.
  };

  std::optional<fs::Lock> Test(FileId id, const FileLocks::Held& wanted);
  void Set(FileId id, const Waiter& request, bool waits);
  // Lets `change` at the file, and then answers whoever need wait no longer.
  void Change(FileId id, const std::function<void(File&)>& change);
  static std::list<Waiter> Grant(File& file);
  void Cancel(Rank caller, uint64_t call);

  RpcEndpoint& rpc_;
  Mutex mutex_;
  absl::flat_hash_map<FileId, File> files_ PROTECTED_BY(mutex_);
  Service service_;
};

}  // namespace tierfs::cluster
