#include "tools/stand_ins/fiber.h"

#include <boost/context/fiber.hpp>
#include <cerrno>

#include "base/bytes.h"

// ThreadSanitizer has to be told of each change of stacks. These are null without it.
// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming)
extern "C" {
[[gnu::weak]] void* __tsan_get_current_fiber();
[[gnu::weak]] void* __tsan_create_fiber(unsigned flags);
[[gnu::weak]] void __tsan_switch_to_fiber(void* fiber, unsigned flags);
[[gnu::weak]] void __tsan_destroy_fiber(void* fiber);
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

namespace tierfs::stand_ins {
namespace {

namespace context = boost::context;

// From `new`, which a program may replace, where Boost's own would use malloc.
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

struct Fiber::Contexts {
  context::fiber itself;     // While it is suspended.
  context::fiber scheduler;  // While it runs.
};

Fiber::Fiber(std::function<void()> body)
    : body_(std::move(body)),
      contexts_(std::make_unique<Contexts>()),
      sanitizer_(__tsan_create_fiber != nullptr ? __tsan_create_fiber(0) : nullptr) {}

Fiber::~Fiber() = default;

bool Fiber::Resume() {
  const auto run = [this](context::fiber&& scheduler) {
    contexts_->scheduler = std::move(scheduler);
    // What it has captured may take a lock as it ends.
    std::exchange(body_, nullptr)();
    return std::move(contexts_->scheduler);
  };
  void* const resumer = sanitizer_ != nullptr ? __tsan_get_current_fiber() : nullptr;
  if (sanitizer_ != nullptr) __tsan_switch_to_fiber(sanitizer_, 0);
  if (body_) contexts_->itself = context::fiber(std::allocator_arg, HeapStack(), run);
  std::swap(thread_state, state_);
  contexts_->itself = std::move(contexts_->itself).resume();
  std::swap(thread_state, state_);
  if (sanitizer_ != nullptr) __tsan_switch_to_fiber(resumer, 0);
  if (sanitizer_ != nullptr && !contexts_->itself) __tsan_destroy_fiber(sanitizer_);
  return static_cast<bool>(contexts_->itself);
}

void Fiber::Inspect(const std::function<void()>& look) {
  if (!contexts_->itself) return;
  contexts_->itself = std::move(contexts_->itself).resume_with([&](context::fiber&& scheduler) {
    look();
    return std::move(scheduler).resume();
  });
}

void Fiber::Suspend() {
  const int error = errno;
  contexts_->scheduler = std::move(contexts_->scheduler).resume();
  errno = error;
}

}  // namespace tierfs::stand_ins
