#include "tiers/io/mapped_stream.h"

#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <utility>

#include "base/env/blocking.h"
#include "tiers/io/posix_io.h"

namespace tierfs::tiers {
namespace {

// So that a request lies within the window in which it begins. It is a whole huge page.
constexpr uint64_t kOverlapBytes = 2 * kMiB;
constexpr size_t kLineBytes = 64;

}  // namespace

std::shared_ptr<const char> MappedStream::Reach(uint64_t offset, size_t size) {
  const uint64_t number = offset / kWindowBytes;
  const uint64_t skipped = offset % kWindowBytes;
  std::unique_lock lock(mutex_);
  reached_ = number;
  next_offset_ = offset + size;
  next_size_ = size;
  const Window window = PlaceOf(number);
  lock.unlock();
  if (window.number != number || size == 0 || skipped + size > window.size) return nullptr;
  // A file that was cut short within the last page would show zeros there.
  char last = 0;
  if (ReadCached({.fd = fd_, .offset = offset + size - 1, .data = &last, .size = 1}) == 0) return nullptr;
  return {window.data, window.data.get() + skipped};
}

void MappedStream::WarmNext() {
  std::unique_lock lock(mutex_);
  const uint64_t number = next_offset_ / kWindowBytes;
  const size_t begin = next_offset_ % kWindowBytes;
  const Window window = PlaceOf(number);
  const size_t end = std::min(begin + std::exchange(next_size_, 0), window.size);
  lock.unlock();
  if (window.number != number) return;
  // Unlike a load, this never faults.
  for (size_t at = begin; at < end; at += kLineBytes) __builtin_prefetch(window.data.get() + at, 0, 2);
}

void MappedStream::MapAhead() {
  std::unique_lock lock(mutex_);
  uint64_t number = reached_ + 1;
  while (PlaceOf(number).number == number) ++number;
  if (number > reached_ + kWindowsAhead || std::exchange(mapping_, true)) return;
  Window passed = std::exchange(PlaceOf(number), {});
  lock.unlock();
  AboutToBlock();
  passed = {};
  Window next = Map(number);
  lock.lock();
  PlaceOf(number) = std::move(next);
  mapping_ = false;
}

MappedStream::Window MappedStream::Map(uint64_t number) const {
  const auto offset = static_cast<off_t>(number * kWindowBytes);
  struct stat attr{};
  if (fstat(fd_, &attr) != 0 || attr.st_size <= offset) return {number};
  const size_t size = std::min<uint64_t>(kWindowBytes + kOverlapBytes, attr.st_size - offset);
  void* address = mmap(nullptr, size, PROT_READ, MAP_SHARED, fd_, offset);
  if (address == MAP_FAILED) return {number};
  const std::shared_ptr<const char> data(static_cast<const char*>(address),
                                         [address, size](const char*) { munmap(address, size); });
  // The kernel then reads further ahead, and has far fewer pages to map.
  madvise(address, size, MADV_HUGEPAGE);
  return madvise(address, size, MADV_POPULATE_READ) == 0 ? Window{number, data, size} : Window{number};
}

}  // namespace tierfs::tiers
