#pragma once

#include "fs/client/open_file.h"
#include "fs/coherence/beliefs.h"
#include "fs/coherence/explorer.h"
#include "fs/coherence/listings.h"
#include "fs/steering/prefetching.h"
#include "metad/namespace/namespace.h"
#include "placement/recovery/reconciler.h"

namespace tierfs::fs {

// Lists directories, from the records and from the backing directory.
class Lister {
 public:
  struct Parts {
    metad::Namespace& names;
    placement::Reconciler& reconciler;
    const Beliefs& beliefs;
    Listings& listings;
    Explorer& explorer;
    Prefetching& prefetching;
  };

  explicit Lister(const Parts& parts) : parts_(parts) {}

  KeptListing OpenDir(InodeId directory);
  Result<std::vector<DirEntry>> List(InodeId directory);

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs
