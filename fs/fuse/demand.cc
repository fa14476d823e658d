#include "fs/fuse/demand.h"

#include "fs/fuse/kernel_protocol.h"
#include "fs/lease_protocol.h"

namespace tierfs::fs::fuse {

std::optional<meter::Demand> DemandOf(Bytes request) {
  using meter::Cause;
  using meter::Demand;
  const fuse_in_header header = HeaderOf(request);
  switch (header.opcode) {
    case FUSE_READ:
      return Demand{Cause::kRead, header.nodeid, FieldAt<fuse_read_in>(request, sizeof header).offset};
    case FUSE_WRITE:
      return Demand{Cause::kWrite, header.nodeid, FieldAt<fuse_write_in>(request, sizeof header).offset};
    case FUSE_IOCTL:
      return Demand{FieldAt<lease_request>(request, sizeof header + sizeof(fuse_ioctl_in)).writes != 0
                        ? Cause::kWrite
                        : Cause::kRead};
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
      return Demand{Cause::kSync};
    case FUSE_GETLK:
    case FUSE_SETLK:
    case FUSE_SETLKW:
      return Demand{Cause::kLock};
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR:
      return std::nullopt;
    default:
      return Demand{Cause::kNames};
  }
}

}  // namespace tierfs::fs::fuse
