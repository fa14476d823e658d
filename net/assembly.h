#pragma once

#include <functional>

#include "base/env/mutex.h"
#include "net/calls.h"

namespace tierfs::cluster {

// The points at which all ranks wait for each other, and learn whether any has failed.
class Assembly {
 public:
  using Decide = std::function<Result<std::string>(const std::vector<std::string>& offers)>;

  // Make it before the endpoint starts.
  Assembly(RpcEndpoint& rpc, std::string host);

  // Every rank gets the same: the first rank's error, with its name, or else what rank 0 makes of the offers.
  Result<std::string> Meet(const Result<std::string>& offer, const Decide& decide);
  Result<> Meet(const Result<>& outcome = {});

 private:
  struct Arrival {
    Result<std::string> offer;
    std::string host;
    RpcEndpoint::Responder responder;
  };

  RpcEndpoint& rpc_;
  const std::string host_;
  Mutex mutex_;
  Condition arrived_;
  std::vector<Arrival> arrivals_ PROTECTED_BY(mutex_);
  Service service_;
};

}  // namespace tierfs::cluster
