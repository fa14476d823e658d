#pragma once

#include <linux/fuse.h>

#include <algorithm>
#include <cstdint>
#include <cstring>

#include "base/bytes.h"
#include "base/result.h"

// The parts of the FUSE protocol that libfuse hides, or that its older versions lack.
namespace tierfs::fs::fuse {

inline constexpr size_t kMaxWriteBytes = kMiB;
inline constexpr size_t kWriteHeadBytes = sizeof(fuse_in_header) + sizeof(fuse_write_in);

// INIT flags that are newer than the oldest headers we build with.
inline constexpr uint64_t kInitKillPrivV2 = uint64_t{1} << 28U;
inline constexpr uint64_t kInitSetXattrExt = uint64_t{1} << 29U;
inline constexpr uint64_t kInitExt = uint64_t{1} << 30U;
inline constexpr uint64_t kInitDirectIoAllowMmap = uint64_t{1} << 36U;

// The value at `offset` of a message. What lies beyond its end reads as zeros.
template <typename T>
T FieldAt(Bytes message, size_t offset) {
  T value{};
  if (offset < message.size()) {
    std::memcpy(&value, message.data() + offset, std::min(sizeof value, message.size() - offset));
  }
  return value;
}

inline fuse_in_header HeaderOf(Bytes request) { return FieldAt<fuse_in_header>(request, 0); }

struct InitReply {
  fuse_out_header header{};
  uint32_t major = 0;
  uint32_t minor = 0;
  uint32_t max_readahead = 0;
  uint32_t low_flags = 0;
  uint16_t max_background = 0;
  uint16_t congestion_threshold = 0;
  uint32_t max_write = 0;
  uint32_t time_granularity_ns = 0;
  uint16_t max_pages = 0;
  uint16_t map_alignment = 0;
  uint32_t high_flags = 0;
  uint32_t unused[7] = {};

  [[nodiscard]] bool Has(uint64_t flag) const {
    return ((low_flags | uint64_t{high_flags} << 32U) & flag) != 0;
  }
};
static_assert(sizeof(InitReply) == sizeof(fuse_out_header) + sizeof(fuse_init_out));

// Takes what we want of what the kernel offers. Fails if the kernel is too old.
Result<InitReply> AnswerInit(Bytes request, bool direct_mmap);

// Whether the request's flags ask for set-id bits to be cleared: both for a WRITE, a SETATTR or an OPEN, and
// set-group-id for a SETXATTR of an ACL.
bool AsksToClearSetId(Bytes request, const InitReply& agreed);

// The request in the layout that libfuse expects, which may be a part of the one given.
MutableBytes ForLibfuse(MutableBytes request, const InitReply& agreed);

// Answers a request with an errno, behind libfuse's back. The kernel takes only a request's first answer.
void SendError(int device, uint64_t unique, int code);

}  // namespace tierfs::fs::fuse
