#include "tools/simulator/virtual_time.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>

namespace tierfs::simulator {

void VirtualTime::Run(std::function<void()> body) {
  // Idle threads wake once a day, so the agenda of a core that is stuck need not be empty.
  constexpr Instant kNever{std::chrono::years(150)};
  Start(std::move(body));
  while (!strands_.empty()) {
    if (agenda_.empty() || now_ > kNever) {
      std::fputs("tierfs: every simulated thread waits for another\n", stderr);
      std::abort();
    }
    running_ = agenda_.begin()->second;
    agenda_.erase(agenda_.begin());
    now_ = std::max(now_, running_->turn.first);
    if (running_->Resume()) continue;
    Wake(running_, /*all=*/true);
    strands_.erase(strands_.find(running_->id));
  }
}

// A thread that waits for an instant, and then asks whether that has passed, must come to see it pass.
Instant VirtualTime::Now() {
  constexpr uint64_t kLooksANanosecond = 64;
  if (++looks_ % kLooksANanosecond == 0) now_ += Duration(1);
  return now_;
}

// Uses are ranked by it, and those of one instant still have an order.
Duration VirtualTime::WallTime() { return wall_ = std::max(wall_ + Duration(1), now_.time_since_epoch()); }

void VirtualTime::Schedule(Strand& strand, Instant due) {
  strand.turn = {std::max(due, now_), ++serial_};
  if (due != Instant::max()) agenda_.emplace(strand.turn, &strand);
}

std::vector<VirtualTime::Strand*>& VirtualTime::WaitingNear(const void* channel) {
  constexpr uint64_t kMultiplier = 0x9E3779B97F4A7C15;
  return waiting_[(reinterpret_cast<uintptr_t>(channel) * kMultiplier) >> (64 - kHashBits)];
}

Scheduler::ThreadId VirtualTime::Start(std::function<void()> body) {
  const ThreadId id = ++serial_;
  Strand& strand = strands_.try_emplace(id, std::move(body)).first->second;
  Schedule(strand, now_);
  return strand.id = id;
}

void VirtualTime::Join(ThreadId thread) {
  if (const auto found = strands_.find(thread); found != strands_.end()) Wait(&found->second, Instant::max());
}

bool VirtualTime::Wait(const void* channel, Instant until) {
  if (until != Instant::max() && (agenda_.empty() || std::max(until, now_) < agenda_.begin()->first.first)) {
    // Nobody else runs before then.
    now_ = std::max(until, now_);
    return false;
  }
  Strand& strand = *running_;
  strand.channel = channel;
  if (channel != nullptr) WaitingNear(channel).push_back(&strand);
  Schedule(strand, until);
  strand.Suspend();
  if (strand.channel == nullptr) return channel != nullptr;
  std::erase(WaitingNear(channel), &strand);
  return false;
}

void VirtualTime::Wake(const void* channel, bool all) {
  std::vector<Strand*>& waiting = WaitingNear(channel);
  for (auto next = waiting.begin(); next != waiting.end();) {
    Strand& strand = **next;
    if (strand.channel != channel) {
      ++next;
      continue;
    }
    next = waiting.erase(next);
    agenda_.erase(strand.turn);
    strand.channel = nullptr;
    Schedule(strand, now_);
    if (!all) return;
  }
}

}  // namespace tierfs::simulator
