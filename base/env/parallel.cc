#include "base/env/parallel.h"

#include <algorithm>
#include <atomic>
#include <system_error>
#include <vector>

#include "base/env/thread.h"
#include "base/log.h"

namespace tierfs {

void RunOnThreads(size_t width, const std::function<void()>& work) {
  std::vector<Thread> threads;
  try {
    while (threads.size() + 1 < width) threads.emplace_back(std::cref(work));
  } catch (const std::system_error& error) {
    LogWarning("going on with {} threads: {}", threads.size() + 1, error.what());
  }
  work();
}

void ForEachInParallel(size_t count, size_t width, const std::function<void(size_t)>& work) {
  std::atomic<size_t> next = 0;
  RunOnThreads(std::min(count, width), [&] {
    for (size_t turn = next++; turn < count; turn = next++) work(turn);
  });
}

}  // namespace tierfs
