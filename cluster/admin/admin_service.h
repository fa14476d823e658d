#pragma once

#include "cluster/admin/admin_protocol.h"
#include "cluster/client/drafts.h"
#include "cluster/data/copies.h"
#include "cluster/data/held_parts.h"
#include "cluster/data/holder.h"
#include "fs/admin/errands.h"
#include "fs/steering/pins.h"
#include "prefetch/announcer.h"

namespace tierfs::cluster {

// Does in this node's tiers what RemoteData asks.
class AdminService {
 public:
  struct Parts {
    fs::Pins& pins;
    fs::Errands& errands;
    prefetch::Announcer& announcer;
    Holder& holder;
    HeldParts& held_parts;
    Copies& copies;
    Drafts& drafts;
  };

  AdminService(RpcEndpoint& rpc, const Parts& parts, std::string host);

 private:
  fs::VolumeStatus Status();
  // Its copy, and its parts.
  std::vector<FileId> LayoutsOf(const Subject& subject);
  Result<fs::Holdings> Visit(const fs::Errand& errand, const std::vector<Subject>& subjects);
  Result<placement::Loader::Loaded> Load(uint64_t part, const Base& base, const fs::LoadOrder& order);
  Result<> FollowPolicies(std::optional<Range> unpinned, const std::vector<Subject>& subjects);

  RpcEndpoint& rpc_;
  const Parts parts_;
  const std::string host_;
  Service service_;
};

}  // namespace tierfs::cluster
