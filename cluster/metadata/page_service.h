#pragma once

#include <absl/container/flat_hash_map.h>

#include <map>
#include <set>

#include "base/env/mutex.h"
#include "cluster/protocol.h"

namespace tierfs::cluster {

// Knows on rank 0 whose kernels have pages of each open file, or may go by its size, and has them hear of
// what other nodes change. Safe for concurrent use.
class PageService {
 public:
  // In place of a rank.
  static constexpr Rank kOutside = UINT32_MAX;

  enum class Cause : uint8_t { kPublication, kTruncation, kOther };
  struct Change {
    Rank rank = 0;
    Cause cause = Cause::kPublication;
    Range range;
    uint64_t grown_to = 0;  // Zero unless the file grows.
  };

  explicit PageService(RpcEndpoint& rpc);

  // For each open and its release.
  void Join(FileId id, Rank rank, bool reads);
  void Leave(FileId id, Rank rank, bool reads);

  // Call it in the order of the changes, before each shows. Returns its number.
  uint64_t NoteChange(FileId id, const Change& change);
  // Whether `rank` may have pages there from before another node's change.
  bool MayBeStale(FileId id, Rank rank, Range range);
  // Call it once the change shows in every layout. True if no kernel needs to hear of it, which ends it.
  bool EndIfUnseen(FileId id, Rank rank, uint64_t change);
  // The rank no longer writes alone, so its pages need originals.
  void NoteSharing(FileId id, Rank rank);

  // These wait for kernels, so call them without any lock.
  // Ends that change. A publication takes the rank's earlier ones with it.
  Result<> Spread(FileId id, Rank rank, Cause cause, uint64_t number);
  // Before an open returns: those that thought they were alone publish what their mappings have changed.
  Result<> AwaitCollection(FileId id, Rank rank, bool truncates);

 private:
  struct User {
    unsigned opens = 0;
    unsigned readers = 0;
  };
  struct File {
    // By any of the changes, since one node may write within what another has added.
    [[nodiscard]] uint64_t GrownTo() const;
    [[nodiscard]] std::vector<Rank> Audience(Rank but) const;

    absl::flat_hash_map<Rank, User> users;
    std::set<Rank> with_pages;
    std::optional<Rank> unwatched;        // It was told that no other has the file open.
    std::map<Rank, uint64_t> to_collect;  // Each with a number that tells this time from the next.
    std::map<uint64_t, Change> changes;
  };

  RpcEndpoint& rpc_;
  Mutex mutex_;
  absl::flat_hash_map<FileId, File> files_ PROTECTED_BY(mutex_);
  uint64_t last_number_ PROTECTED_BY(mutex_) = 0;
  Service service_;
};

}  // namespace tierfs::cluster
