#pragma once

#include <cstdint>
#include <string_view>

namespace tierfs::trace {

// One row of a trace.
struct Access {
  enum class Op : uint8_t { kRead, kWrite };
  double seconds = 0;  // When the request began.
  Op op = Op::kRead;
  std::string_view path;  // Bytes. Valid until the next row is read.
  uint64_t offset = 0;
  uint64_t size = 0;
  // How long it took when it was recorded. Zero if the trace does not say.
  double duration_seconds = 0;
  uint32_t thread = 0;  // Who made it. Zero if the trace does not say.
};

}  // namespace tierfs::trace
