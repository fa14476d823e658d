#include "fs/steering/tickets.h"

#include "base/env/blocking.h"
#include "base/log.h"

namespace tierfs::fs {
namespace {

constexpr Duration kLookForInterruptEvery = std::chrono::milliseconds(100);

int CodeOfWork(const std::function<Result<>()>& work) {
  try {
    const Result<> result = work();
    if (!result && !result.error().context.empty()) LogIfFailed(result);
    return result.code();
  } catch (const std::exception& exception) {
    LogWarning("a request failed unexpectedly: {}", exception.what());
    return EIO;
  }
}

}  // namespace

// Numbers go on from the time, so that a ticket of an earlier daemon is not taken for one of ours.
Tickets::Tickets() : next_(Clock::WallTime() / std::chrono::microseconds(1)), known_from_(next_) {}

Result<uint64_t> Tickets::Start(Lane lane, std::function<Result<>()> work) {
  const MutexLock lock(mutex_);
  Queue& queue = queues_.at(static_cast<size_t>(lane));
  if (stopping_) return Error{ECANCELED};
  if (unfinished_.size() >= kMostUnfinished) return Error{ENOBUFS};
  if (!queue.crew.Call()) return Error{EAGAIN};
  queue.waiting.emplace_back(next_, std::move(work));
  unfinished_.insert(next_);
  return next_++;
}

Result<bool> Tickets::Await(uint64_t ticket, Duration patience) {
  if (patience > Duration::zero()) AboutToBlock();
  const Instant deadline = Clock::Now() + patience;
  MutexLock lock(mutex_);
  while (unfinished_.contains(ticket)) {
    if (Interrupted()) return Error{EINTR};
    if (waiters_ >= kMostWaiters || Clock::Now() >= deadline) return false;
    ++waiters_;
    finished_.WaitUntil(lock, std::min(deadline, Clock::Now() + kLookForInterruptEvery));
    --waiters_;
  }
  if (const auto failure = failures_.find(ticket); failure != failures_.end()) return Error{failure->second};
  if (ticket < known_from_ || ticket >= next_) return Error{ESTALE};
  return true;
}

void Tickets::Stop() {
  MutexLock lock(mutex_);
  stopping_ = true;
  for (Queue& queue : queues_) {
    for (const auto& [ticket, work] : std::exchange(queue.waiting, {})) Finish(ticket, ECANCELED);
  }
  lock.unlock();
  for (Queue& queue : queues_) queue.crew.Stop();
}

void Tickets::Step(Queue& queue) {
  if (queue.waiting.empty()) {
    queue.crew.Rest();
    return;
  }
  const auto [ticket, work] = std::move(queue.waiting.front());
  queue.waiting.pop_front();
  queue.crew.CallIf([&] { return !queue.waiting.empty(); });
  mutex_.unlock();
  const int code = CodeOfWork(work);
  mutex_.lock();
  Finish(ticket, code);
}

void Tickets::Finish(uint64_t ticket, int code) {
  unfinished_.erase(ticket);
  if (code != 0) failures_[ticket] = code;
  if (failures_.size() > kMostFailures) {
    known_from_ = std::max(known_from_, failures_.begin()->first + 1);
    failures_.erase(failures_.begin());
  }
  finished_.NotifyAll();
}

}  // namespace tierfs::fs
