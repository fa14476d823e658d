#include "tools/simulator/timeline.h"

#include "tools/simulator/agenda.h"

namespace tierfs::simulator {
namespace {

constexpr size_t kMostInFlight = 4096;
constexpr size_t kMostThreads = 65536;

}  // namespace

Instant Timeline::StartOf(const trace::Access& access) {
  if (!settled_) settled_ = {.traced_end = access.seconds};
  for (; !in_flight_.empty() &&
         (in_flight_.top().traced_end <= access.seconds || in_flight_.size() >= kMostInFlight);
       in_flight_.pop()) {
    settled_->traced_end = std::max(settled_->traced_end, in_flight_.top().traced_end);
    settled_->end = std::max(settled_->end, in_flight_.top().end);
  }
  // A request follows its thread's last one, unless the two were in flight together. A recorded duration may
  // run on a little after the answer.
  const Ended* own = LastOf(access.thread);
  const bool follows = own != nullptr && (own->traced_duration == 0 ||
                                          access.seconds >= own->traced_end - (own->traced_duration / 2));
  const Ended& cause = follows ? *own : *settled_;
  return cause.end + Lasting(access.seconds - cause.traced_end);
}

void Timeline::NoteEnd(const trace::Access& access, Instant end) {
  const Ended ended{access.seconds + access.duration_seconds, access.duration_seconds, end};
  if (latest_ && latest_->thread != access.thread) {
    if (threads_.size() == kMostThreads) threads_.clear();
    threads_[latest_->thread] = latest_->ended;
  }
  latest_ = {access.thread, ended};
  in_flight_.push(ended);
}

const Timeline::Ended* Timeline::LastOf(uint32_t thread) const {
  if (latest_ && latest_->thread == thread) return &latest_->ended;
  const auto found = threads_.find(thread);
  return found == threads_.end() ? nullptr : &found->second;
}

}  // namespace tierfs::simulator
