#pragma once

#include <cstdint>
#include <string>

// What mpi_io_job writes, for the test that checks what has landed.

namespace tierfs::test {

inline constexpr int kJobRecordBytes = 47'008;
inline constexpr int kJobRecordsEach = 12;
inline constexpr int kJobStripeBytes = 1'001;
inline constexpr int kJobStripesEach = 300;

// The bytes that belong at `offset`. None is zero, so a hole never passes for data.
inline std::string JobPattern(uint64_t offset, size_t size) {
  std::string data(size, '\0');
  for (char& byte : data) byte = static_cast<char>(1 + (offset++ * 0x9e3779b97f4a7c15 >> 32) % 255);
  return data;
}

}  // namespace tierfs::test
