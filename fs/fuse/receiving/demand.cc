#include "fs/fuse/receiving/demand.h"

#include <fcntl.h>

#include "fs/fuse/receiving/kernel_protocol.h"
#include "fs/lending/lease_protocol.h"
#include "fs/steering/steering_names.h"

namespace tierfs::fs::fuse {
namespace {

meter::Demand::Look LookOf(Bytes request) {
  using Look = meter::Demand::Look;
  constexpr size_t kBodyOffset = sizeof(fuse_in_header);
  switch (HeaderOf(request).opcode) {
    case FUSE_LOOKUP:
    case FUSE_GETATTR:
    case FUSE_OPENDIR:
    case FUSE_READDIR:
    case FUSE_READDIRPLUS:
    case FUSE_LISTXATTR:
      return Look::kPlain;
    case FUSE_GETXATTR: {
      const Bytes name = request.subspan(std::min(request.size(), kBodyOffset + sizeof(fuse_getxattr_in)));
      return IsSteeringName({name.data(), name.size()}) ? Look::kNone : Look::kPlain;
    }
    case FUSE_OPEN:
      return (FieldAt<fuse_open_in>(request, kBodyOffset).flags & O_ACCMODE) == O_RDONLY ? Look::kPlain
                                                                                         : Look::kNone;
    case FUSE_READLINK:
      return Look::kAtLink;
    default:
      return Look::kNone;
  }
}

}  // namespace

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
                        : Cause::kRead,
                    header.nodeid};
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
      return Demand{Cause::kSync, header.nodeid};
    case FUSE_GETLK:
    case FUSE_SETLK:
    case FUSE_SETLKW:
      return Demand{Cause::kLock, header.nodeid};
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR:
      return std::nullopt;
    default:
      return Demand{.cause = Cause::kNames, .file = header.nodeid, .look = LookOf(request)};
  }
}

}  // namespace tierfs::fs::fuse
