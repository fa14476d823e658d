#include "base/env/parallel.h"

#include <algorithm>
#include <atomic>
#include <vector>

#include "base/env/thread.h"

namespace tierfs {

void RunOnThreads(size_t width, const std::function<void()>& work) {
  std::vector<Thread> threads;
  while (threads.size() + 1 < width) {
    Result<Thread> started = StartThread(std::cref(work));
    if (!started) break;
    threads.push_back(*std::move(started));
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
