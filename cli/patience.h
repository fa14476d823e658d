#pragma once

#include <future>
#include <optional>
#include <thread>

#include "base/env/clock.h"

namespace tierfs::cli {

// For a call to a file system that may never answer. It runs on another thread, which is left behind if it
// takes longer, so `work` must own what it uses.
template <typename Work>
std::optional<std::invoke_result_t<Work>> WithPatience(Duration patience, Work work) {
  std::packaged_task<std::invoke_result_t<Work>()> task(std::move(work));
  auto outcome = task.get_future();
  std::thread(std::move(task)).detach();
  if (outcome.wait_for(patience) != std::future_status::ready) return std::nullopt;
  return outcome.get();
}

}  // namespace tierfs::cli
