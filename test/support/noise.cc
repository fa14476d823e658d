#include "test/support/noise.h"

#include <cstring>
#include <random>

#include "base/bytes.h"

namespace tierfs::test {

std::string Noise(size_t size, uint64_t seed) {
  std::mt19937_64 random(seed);
  std::string noise(RoundUp(size, sizeof(uint64_t)), '\0');
  for (size_t offset = 0; offset < size; offset += sizeof(uint64_t)) {
    const uint64_t word = random();
    std::memcpy(&noise[offset], &word, sizeof word);
  }
  noise.resize(size);
  return noise;
}

std::string Prose(size_t size, uint64_t seed) {
  constexpr size_t kWordBytes = 8;
  constexpr int kRepeats = 12;
  const std::string words = Noise(size, seed);
  std::string prose;
  for (size_t at = 0; prose.size() < size; at += kWordBytes) {
    for (int repeat = 0; repeat < kRepeats; ++repeat) prose.append(words, at, kWordBytes);
  }
  prose.resize(size);
  return prose;
}

}  // namespace tierfs::test
