#include "test/explore/fibers.h"

#include <algorithm>
#include <boost/stacktrace.hpp>
#include <exception>

#include "tools/stand_ins/fiber.h"

namespace tierfs::test {
namespace {

constexpr Duration kLongestLife = std::chrono::minutes(5);
constexpr Duration kLongestStall = std::chrono::milliseconds(30);

}  // namespace

struct Fibers::Fiber : stand_ins::Fiber {
  using stand_ins::Fiber::Fiber;

  ThreadId id = 0;
  const void* channel = nullptr;
  Instant until;  // It can run from then on.
  bool woken = false;
};

Fibers::Fibers(Dice& dice, Journal& journal)
    : dice_(dice),
      journal_(journal),
      switch_one_in_(dice.OneOf<uint64_t>({2, 8, 64, 1000})),
      stall_one_in_(dice.OneOf<uint64_t>({0, 50, 300, 3000})) {}

Fibers::~Fibers() = default;

bool Fibers::Run(std::function<void()> body) {
  const ThreadId first = Start(std::move(body));
  deadline_ = now_ + kLongestLife;
  while (!killing_ && !fibers_.empty() && fibers_.front()->id == first) Resume(Choose());
  if (!killing_ && !fibers_.empty()) journal_.Fail("a thread outlives its daemon");
  std::ranges::move(std::exchange(fibers_, {}), std::back_inserter(killed_));
  turns_to_live_ = 0;
  return !std::exchange(killing_, false);
}

Fibers::Fiber& Fibers::Choose() {
  const Instant first = (*std::ranges::min_element(fibers_, {}, &Fiber::until))->until;
  if (first == Instant::max()) FailWithStacks("every thread waits for another");
  now_ = std::max(now_, first);
  if (now_ > deadline_) FailWithStacks("the history does not end");
  ready_.clear();
  for (const auto& fiber : fibers_) {
    if (fiber->until <= now_) ready_.push_back(fiber.get());
  }
  return *ready_[dice_.Below(ready_.size())];
}

void Fibers::FailWithStacks(std::string_view cause) {
  for (const auto& fiber : fibers_) {
    if (!journal_.aloud()) break;
    fiber->Inspect(
        [&] { journal_.Note("thread {} is at\n{}", fiber->id, to_string(boost::stacktrace::stacktrace())); });
  }
  journal_.Fail(cause);
}

void Fibers::Resume(Fiber& fiber) {
  journal_.Mix(fiber.id);
  journal_.Mix(now_.time_since_epoch().count());
  running_ = &fiber;
  fiber.channel = nullptr;
  const bool goes_on = fiber.Resume();
  running_ = nullptr;
  if (goes_on) return;
  Wake(&fiber, /*all=*/true);
  std::erase_if(fibers_, [ended = &fiber](const auto& one) { return one.get() == ended; });
}

Scheduler::ThreadId Fibers::Start(std::function<void()> body) {
  fibers_.push_back(std::make_unique<Fiber>([this, run = std::move(body)] {
    try {
      run();
    } catch (const std::exception& error) {
      journal_.Fail(error.what());
    }
  }));
  return fibers_.back()->id = ++last_id_;
}

void Fibers::Join(ThreadId thread) {
  const auto found = std::ranges::find(fibers_, thread, &Fiber::id);
  if (found != fibers_.end()) Wait(found->get(), Instant::max());
}

void Fibers::Yield() {
  if (running_ == nullptr) return;
  now_ += kTick;
  killing_ = IsTimeToKill();
  if (killing_ || dice_.OneIn(switch_one_in_)) {
    Wait(nullptr, now_);
  } else if (dice_.OneIn(stall_one_in_)) {
    Wait(nullptr, now_ + dice_.UpTo(kLongestStall));
  }
}

bool Fibers::Wait(const void* channel, Instant until) {
  Fiber& fiber = *running_;
  killing_ = killing_ || IsTimeToKill();
  fiber.channel = channel;
  fiber.until = until;
  fiber.woken = false;
  fiber.Suspend();
  return fiber.woken;
}

void Fibers::Wake(const void* channel, bool all) {
  const size_t first = all || fibers_.empty() ? 0 : dice_.Below(fibers_.size());
  for (size_t turn = 0; turn < fibers_.size(); ++turn) {
    Fiber& fiber = *fibers_[all ? turn : (first + turn) % fibers_.size()];
    if (fiber.channel != channel) continue;
    fiber.channel = nullptr;
    fiber.until = now_;
    fiber.woken = true;
    if (!all) return;
  }
}

}  // namespace tierfs::test
