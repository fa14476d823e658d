#pragma once

#include "cluster/admin/job_protocol.h"
#include "cluster/client/drafts.h"
#include "cluster/data/copies.h"
#include "fs/tracing/recorder.h"

namespace tierfs::cluster {

// One node's share of the commands that work on the whole job.
class AdminService {
 public:
  // `recorder` may be null.
  AdminService(RpcEndpoint& rpc, std::string host, Holder& holder, Parts& parts, Copies& copies,
               Drafts& drafts, const trace::Recorder* recorder);

 private:
  fs::VolumeStatus Status();
  Result<Holdings> Visit(Errand errand, const std::vector<Subject>& subjects);
  Result<> Visit(Errand errand, Layout& layout, uint64_t size, Holding& holding);
  Result<Staged> Load(const Wanted& wanted, const std::string& tier_name, bool pins);

  RpcEndpoint& rpc_;
  const std::string host_;
  Holder& holder_;
  placement::Engine& engine_;
  Parts& parts_;
  Copies& copies_;
  Drafts& drafts_;
  const trace::Recorder* const recorder_;
  Service service_;
};

}  // namespace tierfs::cluster
