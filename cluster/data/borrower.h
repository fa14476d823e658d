#pragma once

#include <deque>

#include "base/env/mutex.h"
#include "cluster/data/holder.h"

namespace tierfs::cluster {

// The tiers of the next few nodes, as further tiers of this one. Safe for concurrent use.
class Borrower {
 public:
  struct Loan {
    Rank rank = 0;
    uint8_t tier = 0;
  };

  Borrower(RpcEndpoint& rpc, Holder& holder);

  // Where the file's policy would put a new segment, if that is on another node. It asks no other node while
  // this one's first tier has room.
  std::optional<Loan> Choose(const metad::StoredPolicy& file_policy);
  // The quickest that has room, whatever it costs.
  std::optional<Loan> Any();
  // Returns the part. ENOSPC if that node has no room after all.
  Result<uint64_t> Write(Loan loan, Put put, Bytes data);

  [[nodiscard]] uint64_t borrowed_bytes() const { return borrowed_bytes_; }

 private:
  struct Neighbour {
    Rank rank = 0;
    tiers::SpeedModel link;
    std::vector<Vacancy> vacancies;
  };
  struct Offer {
    placement::TierView view;
    std::optional<Loan> loan;
  };

  // These need the lock.
  std::vector<Offer> Offers() REQUIRES(mutex_);
  void Measure(Neighbour& neighbour);

  RpcEndpoint& rpc_;
  Holder& holder_;
  std::atomic<uint64_t> borrowed_bytes_ = 0;
  IoMutex mutex_;
  std::deque<Neighbour> neighbours_ PROTECTED_BY(mutex_);
  std::optional<Instant> asked_at_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::cluster
