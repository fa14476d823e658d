#pragma once

#include <cstddef>
#include <functional>

namespace tierfs {

// Runs `work` on up to `width` threads, the caller's among them, and waits for all.
void RunOnThreads(size_t width, const std::function<void()>& work);

// Calls `work` once with each number below `count`, on up to `width` threads.
void ForEachInParallel(size_t count, size_t width, const std::function<void(size_t)>& work);

}  // namespace tierfs
