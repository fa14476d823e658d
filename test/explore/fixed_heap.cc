#include "test/explore/fixed_heap.h"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>
#include <utility>

namespace tierfs::test {
namespace {

// Blocks of each power of two have a region of their own, so an address tells the size.
class FixedHeap {
 public:
  void Open() {
    open_ = mmap(reinterpret_cast<void*>(kBase), kSizes * kRegionBytes, PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1, 0) != MAP_FAILED;
    if (!open_) std::abort();
  }

  void* Take(size_t bytes) {
    if (!open_) return std::malloc(bytes);
    const size_t size = std::bit_width(std::max(bytes, kLeastBytes) - 1);
    if (size >= kSizes) return nullptr;
    if (void* const block = free_[size]) {
      free_[size] = *static_cast<void**>(block);
      return block;
    }
    const size_t offset = std::exchange(used_[size], used_[size] + (size_t{1} << size));
    return offset < kRegionBytes ? reinterpret_cast<void*>(kBase + (size * kRegionBytes) + offset) : nullptr;
  }

  void GiveBack(void* block) {
    const size_t size = (reinterpret_cast<uintptr_t>(block) - kBase) / kRegionBytes;
    if (size >= kSizes) {
      std::free(block);
      return;
    }
    std::memset(block, 0xDD, std::min(size_t{1} << size, kMostSpoiledBytes));
    *static_cast<void**>(block) = std::exchange(free_[size], block);
  }

 private:
  static constexpr uintptr_t kBase = uintptr_t{1} << 44;
  static constexpr size_t kSizes = 28;
  static constexpr size_t kRegionBytes = size_t{1} << 29;
  static constexpr size_t kLeastBytes = 16;
  static constexpr size_t kMostSpoiledBytes = 1024;

  bool open_ = false;
  std::array<void*, kSizes> free_{};
  std::array<size_t, kSizes> used_{};
};

constinit FixedHeap heap;

}  // namespace

void UseFixedHeap() { heap.Open(); }

}  // namespace tierfs::test

void* operator new(size_t bytes) {
  void* const block = tierfs::test::heap.Take(bytes);
  if (block == nullptr) throw std::bad_alloc();
  return block;
}
[[gnu::noinline]] void operator delete(void* block) noexcept { tierfs::test::heap.GiveBack(block); }
void operator delete(void* block, size_t /*bytes*/) noexcept { operator delete(block); }
