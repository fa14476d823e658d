#pragma once

#include "cluster/data/holder.h"

namespace tierfs::cluster {

// Writes this node's extents to the backing files that rank 0 has made ready, and says which are missing.
class PartLander {
 public:
  PartLander(RpcEndpoint& rpc, Holder& holder);

 private:
  Result<Extents> Land(const Base& base, const Extents& extents);

  Result<Surveyed> Survey(const Extents& extents);

  RpcEndpoint& rpc_;
  Holder& holder_;
  Service service_;
};

}  // namespace tierfs::cluster
