#include "fs/fuse/receiving/kernel_protocol.h"

#include <unistd.h>

#include <tuple>

namespace tierfs::fs::fuse {
namespace {

constexpr uint32_t kOldestMinor = 26;  // Linux 4.9, the first with ACLs.
constexpr uint32_t kOurMinor = 31;     // That of libfuse 3.10. Flags do not depend on it.

// Each background request that blocks holds a megabyte of the daemon's memory.
constexpr uint16_t kMaxBackgroundRequests = 64;

// Left out on purpose: WRITEBACK_CACHE, which would hold writes where we cannot see them; locks, which stay
// in the kernel; AUTO_INVAL_DATA, which asks for attributes before reads; READDIRPLUS, which would make a
// listing look every name up in the backing directory.
constexpr uint64_t kWantedFlags = FUSE_ASYNC_READ | FUSE_ATOMIC_O_TRUNC | FUSE_BIG_WRITES | FUSE_DONT_MASK |
                                  FUSE_ASYNC_DIO | FUSE_PARALLEL_DIROPS | FUSE_POSIX_ACL | FUSE_MAX_PAGES |
                                  FUSE_CACHE_SYMLINKS | kInitKillPrivV2 | kInitSetXattrExt | kInitExt;

constexpr size_t kBody = sizeof(fuse_in_header);
constexpr size_t kPlainSetXattrBytes = 8;
constexpr size_t kSetXattrExtensionBytes = 8;

bool HasBit(Bytes request, size_t body_offset, unsigned bit) {
  return (FieldAt<uint32_t>(request, kBody + body_offset) & (1U << bit)) != 0;
}

}  // namespace

Result<InitReply> AnswerInit(Bytes request, bool direct_mmap) {
  const auto offer = FieldAt<fuse_init_in>(request, kBody);
  if (HeaderOf(request).opcode != FUSE_INIT || offer.major != FUSE_KERNEL_VERSION ||
      offer.minor < kOldestMinor) {
    return Explained(EPROTO, "this kernel's FUSE is too old; use Linux 4.9 or later");
  }
  uint64_t flags = offer.flags;
  if ((flags & kInitExt) != 0) {
    flags |= uint64_t{FieldAt<uint32_t>(request, kBody + offsetof(fuse_init_in, flags) + 4)} << 32U;
  }
  flags &= kWantedFlags | (direct_mmap ? kInitDirectIoAllowMmap : 0);
  return InitReply{.header = {.len = sizeof(InitReply), .unique = HeaderOf(request).unique},
                   .major = FUSE_KERNEL_VERSION,
                   .minor = std::min(offer.minor, kOurMinor),
                   .max_readahead = offer.max_readahead,
                   .low_flags = static_cast<uint32_t>(flags),
                   .max_background = kMaxBackgroundRequests,
                   .congestion_threshold = kMaxBackgroundRequests,
                   .max_write = kMaxWriteBytes,
                   .time_granularity_ns = 1,
                   .max_pages = static_cast<uint16_t>(kMaxWriteBytes / getpagesize()),
                   .high_flags = static_cast<uint32_t>(flags >> 32U)};
}

bool AsksToClearSetId(Bytes request, const InitReply& agreed) {
  switch (HeaderOf(request).opcode) {
    case FUSE_WRITE:  // FUSE_WRITE_KILL_SUIDGID
      return HasBit(request, offsetof(fuse_write_in, write_flags), 2);
    case FUSE_SETATTR:  // FATTR_KILL_SUIDGID
      return HasBit(request, offsetof(fuse_setattr_in, valid), 11);
    case FUSE_OPEN:  // FUSE_OPEN_KILL_SUIDGID, in open_flags
      return HasBit(request, 4, 0);
    case FUSE_CREATE:  // The same
      return HasBit(request, 12, 0);
    case FUSE_SETXATTR:  // FUSE_SETXATTR_ACL_KILL_SGID, in setxattr_flags
      return agreed.Has(kInitSetXattrExt) && HasBit(request, kPlainSetXattrBytes, 0);
    default:
      return false;
  }
}

MutableBytes ForLibfuse(MutableBytes request, const InitReply& agreed) {
  constexpr size_t kHeadBytes = kBody + kPlainSetXattrBytes;
  fuse_in_header header = HeaderOf(request);
  if (header.opcode != FUSE_SETXATTR || !agreed.Has(kInitSetXattrExt) ||
      request.size() < kHeadBytes + kSetXattrExtensionBytes) {
    return request;
  }
  const MutableBytes plain = request.subspan(kSetXattrExtensionBytes);
  std::memmove(plain.data(), request.data(), kHeadBytes);
  header.len = static_cast<uint32_t>(plain.size());
  std::memcpy(plain.data(), &header, sizeof header);
  return plain;
}

void SendError(int device, uint64_t unique, int code) {
  const fuse_out_header reply{.len = sizeof reply, .error = -code, .unique = unique};
  std::ignore = write(device, &reply, sizeof reply);
}

}  // namespace tierfs::fs::fuse
