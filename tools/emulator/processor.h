#pragma once

#include <sched.h>
#include <sys/types.h>

#include <optional>
#include <string_view>

namespace tierfs::fs::emulator {

// From a thread's "stat" in /proc: the processor that it last ran on.
std::optional<unsigned> ParseProcessor(std::string_view stat);

// Keeps the calling thread on the processor that another last ran on, if it is allowed there.
class OnProcessorOf {
 public:
  explicit OnProcessorOf(pid_t thread);
  ~OnProcessorOf();
  OnProcessorOf(const OnProcessorOf&) = delete;
  OnProcessorOf& operator=(const OnProcessorOf&) = delete;

 private:
  cpu_set_t allowed_{};
  bool moved_ = false;
};

}  // namespace tierfs::fs::emulator
