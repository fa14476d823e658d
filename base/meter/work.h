#pragma once

#include <cstdint>

#include "base/env/clock.h"

namespace tierfs::meter {

// What programs have asked of one file or directory, or of all that is below a directory.
struct Work {
  void Add(const Work& more) {
    requests += more.requests;
    read_bytes += more.read_bytes;
    written_bytes += more.written_bytes;
    blocked += more.blocked;
    looking += more.looking;
  }

  uint64_t requests = 0;
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
  Duration blocked{};  // Its share of the time in Blocked.
  Duration looking{};  // The part of that in which names, attributes and listings were asked for.
};

}  // namespace tierfs::meter
