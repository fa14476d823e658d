#pragma once

#include "base/meter/meter.h"
#include "fs/file_system.h"
#include "fs/lending/lease_protocol.h"

namespace tierfs::fs {

// What the preload library's service needs of a file system. Every call of FileSystem is coherent with the
// leases by itself, so its front only has to keep them apart from the kernel's pages. Safe for concurrent
// use.
class Lender {
 public:
  virtual ~Lender() = default;

  // EOPNOTSUPP if it lends nothing.
  virtual Result<lease_mount> Offer() = 0;
  // The request is untrusted. The lease lasts until the next Flush of `file` at most.
  virtual Result<lease_grant> Lend(OpenFile& file, const lease_request& request) = 0;
  // Ends the file's leases. What was written under them is then in the file.
  virtual void Recall(InodeId inode) = 0;
  // Where to count what processes read and write under leases. Null ends that.
  virtual void CountIn(meter::Meter* meter) = 0;
};

}  // namespace tierfs::fs
