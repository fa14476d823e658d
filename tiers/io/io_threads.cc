#include "tiers/io/io_threads.h"

#include <algorithm>
#include <system_error>

#include "base/env/thread.h"
#include "base/log.h"
#include "tiers/io/posix_io.h"

namespace tierfs::tiers {
namespace {

constexpr size_t kMostIoThreads = 8;

}  // namespace

IoThreads::~IoThreads() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    submitted_.NotifyAll();
  }
  for (Thread& thread : threads_) thread.Join();
}

void IoThreads::Submit(const IoRequest& request) {
  const MutexLock lock(mutex_);
  waiting_.push_back(request);
  submitted_.NotifyOne();
  if (++in_flight_ == 1) return;
  try {
    while (threads_.size() < std::min(in_flight_, kMostIoThreads)) threads_.emplace_back([this] { Work(); });
  } catch (const std::system_error& error) {
    LogWarning("going on with {} threads for I/O: {}", threads_.size(), error.what());
  }
}

IoCompletion IoThreads::Wait() {
  MutexLock lock(mutex_);
  if (threads_.empty()) DoNext();
  completed_.Wait(lock, [this]() REQUIRES(mutex_) { return !done_.empty(); });
  const IoCompletion completion = done_.front();
  done_.pop_front();
  --in_flight_;
  return completion;
}

void IoThreads::Work() {
  for (MutexLock lock(mutex_);; DoNext()) {
    submitted_.Wait(lock, [this]() REQUIRES(mutex_) { return stopping_ || !waiting_.empty(); });
    if (stopping_) return;
  }
}

void IoThreads::DoNext() {
  const IoRequest request = waiting_.front();
  waiting_.pop_front();
  mutex_.unlock();
  const IoCompletion completion = TransferNow(request);
  mutex_.lock();
  done_.push_back(completion);
  completed_.NotifyOne();
}

}  // namespace tierfs::tiers
