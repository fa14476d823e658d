#include "base/env/random.h"

#include <random>

#include "base/env/scheduler.h"

namespace tierfs {

uint64_t RandomNumber() {
  if (stand_in<Scheduler> != nullptr) return stand_in<Scheduler>->Random();
  std::random_device device;
  return std::uniform_int_distribution<uint64_t>()(device);
}

}  // namespace tierfs
