#include "tiers/io/io_threads.h"

#include <algorithm>
#include <system_error>

#include "base/log.h"
#include "tiers/io/posix_io.h"

namespace tierfs::tiers {
namespace {

constexpr size_t kMostIoThreads = 8;

}  // namespace

IoThreads::~IoThreads() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    submitted_.notify_all();
  }
  for (std::thread& thread : threads_) thread.join();
}

void IoThreads::Submit(const IoRequest& request) {
  const std::lock_guard lock(mutex_);
  waiting_.push_back(request);
  submitted_.notify_one();
  if (++in_flight_ == 1) return;
  try {
    while (threads_.size() < std::min(in_flight_, kMostIoThreads)) threads_.emplace_back([this] { Work(); });
  } catch (const std::system_error& error) {
    LogWarning("going on with {} threads for I/O: {}", threads_.size(), error.what());
  }
}

IoCompletion IoThreads::Wait() {
  std::unique_lock lock(mutex_);
  if (threads_.empty()) DoNext(lock);
  completed_.wait(lock, [this] { return !done_.empty(); });
  const IoCompletion completion = done_.front();
  done_.pop_front();
  --in_flight_;
  return completion;
}

void IoThreads::Work() {
  for (std::unique_lock lock(mutex_);; DoNext(lock)) {
    submitted_.wait(lock, [this] { return stopping_ || !waiting_.empty(); });
    if (stopping_) return;
  }
}

void IoThreads::DoNext(std::unique_lock<std::mutex>& lock) {
  const IoRequest request = waiting_.front();
  waiting_.pop_front();
  lock.unlock();
  const IoCompletion completion = TransferNow(request);
  lock.lock();
  done_.push_back(completion);
  completed_.notify_one();
}

}  // namespace tierfs::tiers
