#include "test/explore/fibers.h"

#include <algorithm>
#include <boost/context/fiber.hpp>
#include <boost/stacktrace.hpp>
#include <cerrno>
#include <exception>

#include "base/bytes.h"
#include "base/env/thread.h"

namespace tierfs::test {
namespace {

namespace context = boost::context;

constexpr Duration kLongestLife = std::chrono::minutes(5);
constexpr Duration kLongestStall = std::chrono::milliseconds(30);

// From the fixed heap, where Boost's own would use malloc.
struct HeapStack {
  static constexpr size_t kBytes = 256 * kKiB;

  // NOLINTBEGIN(readability-identifier-naming)
  static context::stack_context allocate() {
    char* const bottom = new char[kBytes];
    return {.size = kBytes, .sp = bottom + kBytes};
  }
  static void deallocate(context::stack_context& stack) { delete[] (static_cast<char*>(stack.sp) - kBytes); }
  // NOLINTEND(readability-identifier-naming)
};

}  // namespace

struct Fibers::Fiber {
  ThreadId id = 0;
  context::fiber itself;     // While it does not run. Empty once it has ended.
  context::fiber scheduler;  // While it does.
  ThreadState state;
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
    fiber->itself = std::move(fiber->itself).resume_with([&](context::fiber&& scheduler) {
      journal_.Note("thread {} is at\n{}", fiber->id, to_string(boost::stacktrace::stacktrace()));
      return std::move(scheduler).resume();
    });
  }
  journal_.Fail(cause);
}

void Fibers::Resume(Fiber& fiber) {
  journal_.Mix(fiber.id);
  journal_.Mix(now_.time_since_epoch().count());
  running_ = &fiber;
  fiber.channel = nullptr;
  thread_state = fiber.state;
  fiber.itself = std::move(fiber.itself).resume();
  fiber.state = std::exchange(thread_state, {});
  running_ = nullptr;
  if (fiber.itself) return;
  Wake(&fiber, /*all=*/true);
  std::erase_if(fibers_, [ended = &fiber](const auto& one) { return one.get() == ended; });
}

Scheduler::ThreadId Fibers::Start(std::function<void()> body) {
  Fiber& fiber = *fibers_.emplace_back(std::make_unique<Fiber>());
  fiber.id = ++last_id_;
  fiber.itself = context::fiber(std::allocator_arg, HeapStack(),
                                [this, &fiber, run = std::move(body)](context::fiber&& scheduler) mutable {
                                  fiber.scheduler = std::move(scheduler);
                                  try {
                                    // What it has captured may take a lock as it ends.
                                    std::exchange(run, nullptr)();
                                  } catch (const std::exception& error) {
                                    journal_.Fail(error.what());
                                  }
                                  return std::move(fiber.scheduler);
                                });
  return fiber.id;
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
  const int error = errno;
  killing_ = killing_ || IsTimeToKill();
  fiber.channel = channel;
  fiber.until = until;
  fiber.woken = false;
  fiber.scheduler = std::move(fiber.scheduler).resume();
  errno = error;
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
