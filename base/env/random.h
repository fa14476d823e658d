#pragma once

#include <cstdint>

namespace tierfs {

// For names that no other process is to choose.
uint64_t RandomNumber();

}  // namespace tierfs
