#pragma once

#include "cluster/admin/admin_protocol.h"
#include "cluster/client/drafts.h"
#include "cluster/data/copies.h"
#include "fs/lending/lending.h"
#include "fs/tracing/recorder.h"
#include "placement/engine.h"

namespace tierfs::cluster {

// Does in this node's tiers what RemoteData asks.
class AdminService {
 public:
  // `recorder` may be null.
  AdminService(RpcEndpoint& rpc, std::string host, Holder& holder, Parts& parts, Copies& copies,
               Drafts& drafts, fs::Lending& lending, const trace::Recorder* recorder);

 private:
  fs::VolumeStatus Status();
  // Its copy, and its parts.
  std::vector<FileId> LayoutsOf(const Subject& subject);
  Result<fs::Holdings> Visit(const fs::Errand& errand, const std::vector<Subject>& subjects);
  Result<placement::Loader::Loaded> Load(uint64_t part, const Base& base, const fs::LoadOrder& order);
  Result<> FollowPolicies(std::optional<Range> unpinned, const std::vector<Subject>& subjects);

  RpcEndpoint& rpc_;
  const std::string host_;
  Holder& holder_;
  placement::Engine& engine_;
  Parts& parts_;
  Copies& copies_;
  Drafts& drafts_;
  fs::Lending& lending_;
  const trace::Recorder* const recorder_;
  Service service_;
};

}  // namespace tierfs::cluster
