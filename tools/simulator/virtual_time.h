#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/node_hash_map.h>

#include <array>
#include <vector>

#include "base/env/scheduler.h"
#include "tools/stand_ins/fiber.h"

namespace tierfs::simulator {

// Runs threads as fibers of this one. Each runs until it waits, and time passes only while all do. Those that
// are due at the same instant run in the order in which they became so.
class VirtualTime final : public Scheduler {
 public:
  // Until `body`, and every thread that it starts, has ended.
  void Run(std::function<void()> body);

  Instant Now() override;
  Duration WallTime() override;
  uint64_t Random() override { return ++serial_; }
  ThreadId Start(std::function<void()> body) override;
  void Join(ThreadId thread) override;
  void Yield() override {}
  bool Wait(const void* channel, Instant until) override;
  void Wake(const void* channel, bool all) override;

 private:
  using Turn = std::pair<Instant, uint64_t>;

  static constexpr unsigned kHashBits = 10;

  struct Strand : stand_ins::Fiber {
    using Fiber::Fiber;

    ThreadId id = 0;
    Turn turn;                      // Its place in the agenda, unless it waits without end.
    const void* channel = nullptr;  // Null once it is woken.
  };

  void Schedule(Strand& strand, Instant due);
  std::vector<Strand*>& WaitingNear(const void* channel);

  Instant now_{std::chrono::hours(1)};  // The core takes zero for "never".
  uint64_t looks_ = 0;
  Duration wall_{};
  uint64_t serial_ = 0;
  Strand* running_ = nullptr;
  absl::node_hash_map<ThreadId, Strand> strands_;
  absl::btree_map<Turn, Strand*> agenda_;
  // By a hash of their channel. Most wakings find none.
  std::array<std::vector<Strand*>, size_t{1} << kHashBits> waiting_;
};

}  // namespace tierfs::simulator
