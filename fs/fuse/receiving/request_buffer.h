#pragma once

#include "base/bytes.h"

namespace tierfs::fs::fuse {

// Room for the largest request, placed so that the payload of a WRITE starts on a page. It takes memory only
// as requests fill it.
class RequestBuffer {
 public:
  RequestBuffer();
  RequestBuffer(const RequestBuffer&) = delete;
  RequestBuffer& operator=(const RequestBuffer&) = delete;
  ~RequestBuffer();

  // Empty if there was no memory.
  [[nodiscard]] MutableBytes space() const { return space_; }
  // Gives back the memory beyond the first `kept_bytes` of the space.
  void Trim(size_t kept_bytes);

 private:
  MutableBytes mapping_;
  MutableBytes space_;
};

}  // namespace tierfs::fs::fuse
