#include "tools/emulator/calibration.h"

#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <string>

#include "base/bytes.h"
#include "base/env/clock.h"
#include "base/env/thread.h"
#include "tools/emulator/emulator.h"

namespace tierfs::fs::emulator {
namespace {

using namespace std::chrono_literals;
using Samples = std::array<double, 21>;

// The seconds that `action` takes, in rising order.
Samples Time(Duration pause, const auto& action) {
  Samples samples{};
  for (double& seconds : samples) {
    SleepFor(pause);
    const Instant start = Clock::Now();
    action();
    seconds = Seconds(Clock::Now() - start);
  }
  std::ranges::sort(samples);
  return samples;
}

double CopyRate() {
  const std::string from(kMiB, 'x');
  std::string to = from;
  return kMiB / Time(0us, [&] { from.copy(to.data(), to.size()); }).front();
}

}  // namespace

HostSpeed MeasureHost(const std::filesystem::path& mountpoint) {
  // Whatever else runs during these few milliseconds must not decide the times of the whole mount.
  constexpr double kLeastTransitSeconds = 30e-6;
  constexpr double kMostTransitSeconds = 80e-6;
  const std::string question(kQuestionPrefix);
  const auto ask = [&] { getxattr(mountpoint.c_str(), question.c_str(), nullptr, 0); };
  // After a pause, both sides have to be woken, as they have after a wait for the model.
  const Samples rested = Time(200us, ask);
  const double usual = std::clamp(rested[rested.size() / 2], kLeastTransitSeconds, kMostTransitSeconds);
  const double copying_twice = CopyRate() / 2;
  // The kernel pins each of the caller's pages and lets it go again, which takes about as long as that.
  return {.transit = {usual, copying_twice}, .best = {Time(0us, ask).front(), copying_twice}};
}

}  // namespace tierfs::fs::emulator
