#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "tiers/io/io_queue.h"

namespace tierfs::tiers {

// Keeps several requests in flight where there is no io_uring, each on a thread. For one caller. A lone
// request starts no thread: it is done in Wait.
class IoThreads {
 public:
  ~IoThreads();  // Take every completion first.

  void Submit(const IoRequest& request);
  // Needs a request in flight.
  IoCompletion Wait();

 private:
  void Work();
  void DoNext(std::unique_lock<std::mutex>& lock);

  std::mutex mutex_;
  std::condition_variable submitted_;
  std::condition_variable completed_;
  std::deque<IoRequest> waiting_;
  std::deque<IoCompletion> done_;
  size_t in_flight_ = 0;
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace tierfs::tiers
