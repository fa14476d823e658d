#include "fs/fuse/receiving/request_buffer.h"

#include <sys/mman.h>
#include <unistd.h>

#include "fs/fuse/receiving/kernel_protocol.h"

namespace tierfs::fs::fuse {

RequestBuffer::RequestBuffer() {
  const auto page_bytes = static_cast<size_t>(getpagesize());
  const size_t size = page_bytes + kMaxWriteBytes + page_bytes;
  void* address = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (address == MAP_FAILED) return;
  // Neighbouring buffers would otherwise be merged into huge pages, which a small request then fills.
  madvise(address, size, MADV_NOHUGEPAGE);
  mapping_ = {static_cast<char*>(address), size};
  space_ = mapping_.subspan(page_bytes - kWriteHeadBytes);
}

RequestBuffer::~RequestBuffer() {
  if (!mapping_.empty()) munmap(mapping_.data(), mapping_.size());
}

void RequestBuffer::Trim(size_t kept_bytes) {
  const size_t kept = RoundUp(mapping_.size() - space_.size() + kept_bytes, getpagesize());
  if (kept < mapping_.size()) madvise(mapping_.data() + kept, mapping_.size() - kept, MADV_DONTNEED);
}

}  // namespace tierfs::fs::fuse
