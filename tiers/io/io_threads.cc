#include "tiers/io/io_threads.h"

#include "tiers/io/posix_io.h"

namespace tierfs::tiers {

void IoThreads::Submit(const IoRequest& request) {
  const MutexLock lock(mutex_);
  waiting_.push_back(request);
  if (++in_flight_ > 1 || has_threads_) has_threads_ = crew_.Call().ok();
}

IoCompletion IoThreads::Wait() {
  MutexLock lock(mutex_);
  if (!has_threads_) DoNext();
  completed_.Wait(lock, [this]() REQUIRES(mutex_) { return !done_.empty(); });
  const IoCompletion completion = done_.front();
  done_.pop_front();
  --in_flight_;
  return completion;
}

void IoThreads::DoNext() {
  const IoRequest request = waiting_.front();
  waiting_.pop_front();
  crew_.CallIf([this]() REQUIRES(mutex_) { return has_threads_ && !waiting_.empty(); });
  mutex_.unlock();
  const IoCompletion completion = TransferNow(request);
  mutex_.lock();
  done_.push_back(completion);
  completed_.NotifyOne();
}

}  // namespace tierfs::tiers
