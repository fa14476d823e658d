#pragma once

#include <memory>

#include "tools/trace/reader.h"

namespace tierfs::trace {

// Gives the same rows, lines and error as `source`, which another thread reads a batch ahead.
std::unique_ptr<Reader> ReadAhead(std::unique_ptr<Reader> source);

}  // namespace tierfs::trace
