#include "tools/simulator/timeline.h"

#include <algorithm>

namespace tierfs::simulator {
namespace {

constexpr size_t kMostUnsettled = 4096;
constexpr size_t kMostThreads = 65536;

Duration Lasting(double seconds) {
  return std::chrono::round<Duration>(
      std::chrono::duration<double>(std::clamp(seconds, 0.0, Seconds(kLongestReplay))));
}

}  // namespace

// A recorded duration may run on a little after the answer.
bool Timeline::Follows(const trace::Access& access, const Request& last) {
  return access.thread == last.thread &&
         (last.traced_duration == 0 || access.seconds >= last.traced_end - (last.traced_duration / 2));
}

void Timeline::SettleUpTo(double traced_seconds) {
  if (!settled_traced_end_) settled_traced_end_ = traced_seconds;
  for (; !unsettled_.empty() &&
         (unsettled_.top()->traced_end <= traced_seconds || unsettled_.size() >= kMostUnsettled);
       unsettled_.pop()) {
    Request& request = *unsettled_.top();
    request.settled = true;
    settled_traced_end_ = std::max(*settled_traced_end_, request.traced_end);
    settled_end_ = std::max(settled_end_, request.end.value_or(settled_end_));
    if (!request.end) ++settled_under_way_;
  }
}

Timeline::RequestPtr Timeline::Add(const trace::Access& access) {
  const auto request = std::make_shared<Request>(
      Request{access.thread, access.seconds + access.duration_seconds, access.duration_seconds});
  MutexLock lock(mutex_);
  SettleUpTo(access.seconds);
  if (last_of_thread_.size() == kMostThreads) last_of_thread_.clear();
  const RequestPtr last = std::exchange(last_of_thread_[access.thread], request);
  if (last && Follows(access, *last)) {
    ended_.Wait(lock, [&] { return last->end.has_value(); });
    request->start = *last->end + Lasting(access.seconds - last->traced_end);
  } else {
    ended_.Wait(lock, [this]() REQUIRES(mutex_) { return settled_under_way_ == 0; });
    request->start = settled_end_ + Lasting(access.seconds - *settled_traced_end_);
  }
  unsettled_.push(request);
  return request;
}

void Timeline::NoteEnd(Request& request, Instant end) {
  const MutexLock lock(mutex_);
  request.end = end;
  if (request.settled) {
    settled_end_ = std::max(settled_end_, end);
    --settled_under_way_;
  }
  ended_.NotifyOne();
}

}  // namespace tierfs::simulator
