#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "base/env/scheduler.h"
#include "test/explore/dice.h"
#include "test/explore/journal.h"

namespace tierfs::test {

// Runs the threads of a daemon as fibers of this thread, in virtual time. The dice choose who runs next, and
// who is held up for a while at a lock.
class Fibers final : public Scheduler {
 public:
  Fibers(Dice& dice, Journal& journal);
  ~Fibers() override;

  // Runs `body` and the threads that it starts. True if it returned, and false if it was killed first.
  bool Run(std::function<void()> body);
  // Every thread stops for good after so many more turns, wherever it is. Nothing is unwound.
  void KillAfter(uint64_t turns) { turns_to_live_ = turns + 1; }
  [[nodiscard]] double seconds() const { return Seconds(now_ - kBoot); }

  Instant Now() override { return now_ += kTick; }
  Duration WallTime() override { return kWallAtBoot + (Now() - kBoot); }
  uint64_t Random() override { return dice_.Any(); }
  ThreadId Start(std::function<void()> body) override;
  void Join(ThreadId thread) override;
  void Yield() override;
  bool Wait(const void* channel, Instant until) override;
  void Wake(const void* channel, bool all) override;

 private:
  struct Fiber;

  static constexpr Instant kBoot{std::chrono::hours(1)};
  static constexpr Duration kWallAtBoot = std::chrono::seconds(1'800'000'000);
  // What each look at the clock and each lock takes, so that a loop which polls sees time pass.
  static constexpr Duration kTick{500};

  // Passes the time until somebody can run.
  Fiber& Choose();
  [[noreturn]] void FailWithStacks(std::string_view cause);
  void Resume(Fiber& fiber);
  bool IsTimeToKill() { return turns_to_live_ != 0 && --turns_to_live_ == 0; }

  Dice& dice_;
  Journal& journal_;
  const uint64_t switch_one_in_;
  const uint64_t stall_one_in_;
  Instant now_ = kBoot;
  Instant deadline_;
  std::vector<std::unique_ptr<Fiber>> fibers_;
  std::vector<std::unique_ptr<Fiber>> killed_;
  std::vector<Fiber*> ready_;
  Fiber* running_ = nullptr;
  ThreadId last_id_ = 0;
  uint64_t turns_to_live_ = 0;
  bool killing_ = false;
};

}  // namespace tierfs::test
