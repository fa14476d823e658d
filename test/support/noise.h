#pragma once

#include <cstdint>
#include <string>

namespace tierfs::test {

// Bytes that look random, and are the same for the same seed. A shorter run is a prefix of a longer one.
std::string Noise(size_t size, uint64_t seed = 0);
// Likewise, but they compress to under a quarter.
std::string Prose(size_t size, uint64_t seed = 0);

}  // namespace tierfs::test
