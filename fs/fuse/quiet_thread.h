#pragma once

#include <functional>

#include "base/env/thread.h"
#include "base/result.h"

namespace tierfs::fs::fuse {

// Starts a thread with every signal blocked. `name` is a literal of at most 15 characters.
Result<Thread> StartQuietThread(const char* name, std::function<void()> body);

}  // namespace tierfs::fs::fuse
