#include "cli/output/progress.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "base/text.h"
#include "base/units.h"
#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;

constexpr const char* kEraseLine = "\r\x1b[K";

// A line that wraps could not be redrawn.
size_t TerminalColumns() {
  constexpr size_t kUsualColumns = 80;
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col != 0 ? size.ws_col : kUsualColumns;
}

}  // namespace

std::string DescribeProgress(const fs::FlushProgress& progress, Duration elapsed, std::string_view activity) {
  std::string line = fmt::format("{}: {} in {} left", activity, FormatSize(progress.bytes_left),
                                 Counted(progress.files_left, "file"));
  if (progress.bytes_landed == 0 || elapsed < 1ms) return line;
  const double rate = static_cast<double>(progress.bytes_landed) / Seconds(elapsed);
  line += fmt::format(", {}/s", FormatSize(static_cast<uint64_t>(rate)));
  const std::chrono::duration<double> to_go(static_cast<double>(progress.bytes_left) / rate);
  if (progress.bytes_left == 0 || to_go > 1000h) return line;
  return fmt::format("{}, {} to go", line, FormatDuration(std::chrono::ceil<std::chrono::seconds>(to_go)));
}

ProgressDisplay::ProgressDisplay(std::string_view activity)
    : activity_(activity),
      on_terminal_(isatty(STDERR_FILENO) != 0 && Environment("TERM") != "dumb"),
      next_line_(started_ + (on_terminal_ ? 300ms : 2s)) {}

void ProgressDisplay::Show(const fs::FlushProgress& progress) {
  const Instant now = Clock::Now();
  if (now < next_line_) return;
  const Duration elapsed = now - started_;
  const std::string line = DescribeProgress(progress, elapsed, activity_);
  if (on_terminal_) {
    std::fputs((kEraseLine + ("tierfs: " + line).substr(0, TerminalColumns() - 1)).c_str(), stderr);
    drawn_ = true;
    next_line_ = now + 200ms;
  } else {
    SayLine(line);
    next_line_ = now + std::clamp<Duration>(elapsed / 2, 5s, 60s);
  }
}

void ProgressDisplay::Show(const fs::StageProgress& progress) {
  Show(fs::FlushProgress{.bytes_left = progress.bytes_left,
                         .files_left = progress.files_left,
                         .bytes_landed = progress.bytes_done});
}

void ProgressDisplay::Erase() {
  if (std::exchange(drawn_, false)) std::fputs(kEraseLine, stderr);
}

}  // namespace tierfs::cli
