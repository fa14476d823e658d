#pragma once

#include <functional>
#include <string>

#include "base/env/clock.h"
#include "cli/control/connection.h"
#include "fs/volume.h"

namespace tierfs::cli {

// "landing: 1.2 GiB in 14 files left, 190 MiB/s, 6.5s to go"
std::string DescribeProgress(const fs::FlushProgress& progress, Duration elapsed,
                             std::string_view activity = "landing");

// Shows long work on standard error: one line that is redrawn on a terminal, and a plain line now and then in
// a log. Short work shows nothing.
class ProgressDisplay {
 public:
  explicit ProgressDisplay(std::string_view activity = "landing");
  ProgressDisplay(const ProgressDisplay&) = delete;
  ProgressDisplay& operator=(const ProgressDisplay&) = delete;
  ~ProgressDisplay() { Erase(); }

  void Show(const fs::FlushProgress& progress);
  void Show(const fs::StageProgress& progress);
  // Makes room for another message.
  void Erase();

 private:
  const std::string activity_;
  const bool on_terminal_;
  const Instant started_ = Clock::Now();
  Instant next_line_;
  bool drawn_ = false;
};

// Sends a request that is answered by Progress many times, which it shows, and then by Outcome. `should_stop`
// is asked many times a second; true ends the wait with ECANCELED.
template <typename Outcome, typename Progress>
Result<Outcome> AwaitOutcome(const Path& state, const Request& request, std::string_view activity,
                             const std::function<bool()>& should_stop) {
  const Connection connection = TRY(Ask(state, request));
  ProgressDisplay display(activity);
  while (!should_stop()) {
    if (!connection.Readable(std::chrono::milliseconds(100))) continue;
    Reply reply = TRY(connection.Receive());
    if (auto* outcome = std::get_if<Outcome>(&reply)) return std::move(*outcome);
    if (const auto* progress = std::get_if<Progress>(&reply)) display.Show(*progress);
  }
  return Error{.code = ECANCELED};
}

}  // namespace tierfs::cli
