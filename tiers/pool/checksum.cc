#include "tiers/pool/checksum.h"

#include <xxhash.h>

// libxxhash picks SSE2, AVX2 or AVX-512 at run time only through this entry point, which a distribution may
// leave out. The weak reference is then null, and the baseline code gives the same values.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" [[gnu::weak]] XXH64_hash_t XXH3_64bits_withSeed_dispatch(const void* data, size_t size,
                                                                    XXH64_hash_t seed);

namespace tierfs::tiers {

uint64_t Checksum(Bytes data, uint64_t seed) {
  static const auto kHash = [] {
    const auto hash =
        XXH3_64bits_withSeed_dispatch != nullptr ? XXH3_64bits_withSeed_dispatch : XXH3_64bits_withSeed;
    // The library makes its choice on the first long input, without a lock.
    static constexpr char kLongInput[kKiB] = {};
    [[maybe_unused]] const volatile uint64_t first = hash(kLongInput, sizeof kLongInput, 1);
    return hash;
  }();
  return kHash(data.data(), data.size(), seed);
}

}  // namespace tierfs::tiers
