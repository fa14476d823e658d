#pragma once

#include <variant>

#include "cluster/data/copies.h"
#include "placement/writeback/schedule/activity.h"

namespace tierfs::cluster {

// Gets bytes from whichever node holds them, and gives other nodes this one's. Safe for concurrent use.
class Fetching {
 public:
  // Bytes on their way. For one thread at a time.
  class Fetch {
   public:
    // ENODATA or ESTALE if they are no longer there. It may be called again.
    const Result<Payload>& Wait();

   private:
    friend Fetching;

    Fetching* fetching_ = nullptr;
    Rank holder_ = 0;
    Wanted wanted_;
    std::optional<Pending<Referral>> call_;
    std::optional<Result<Payload>> result_;
  };

  Fetching(RpcEndpoint& rpc, Holder& holder, Copies& copies, placement::Activity& activity);
  ~Fetching();

  // The request leaves when any is waited for, or at the endpoint's next SendAhead.
  Fetch Begin(Rank holder, Wanted wanted);

 private:
  Result<Payload> FromHere(const Wanted& wanted);
  Result<Payload> FromSharedDevice(const Referral& referral, Range range);
  void Serve(const Wanted& wanted, const Answerer<Referral>& answer);

  RpcEndpoint& rpc_;
  Holder& holder_;
  Copies& copies_;
  placement::Activity& activity_;
  std::atomic<bool> sees_shared_devices_ = true;
  Service service_;
};

}  // namespace tierfs::cluster
