#include "cli/mounting/emulator_mount.h"

#include <linux/limits.h>
#include <sys/xattr.h>

#include <cmath>

#include "base/env/thread.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/errors.h"
#include "cli/mounting/holders.h"
#include "cli/output/json_output.h"
#include "fs/fuse/mount.h"

namespace tierfs::cli {
namespace {

using fs::emulator::Options;
using fs::emulator::Status;

constexpr std::string_view kText = "text";
constexpr std::string_view kJson = "json";
constexpr std::string_view kShortfall = "shortfall";

std::string DescribeSpeed(tiers::Speed speed) {
  std::string latency = fmt::format("{:g} ms", speed.latency_seconds * 1e3);
  if (std::isinf(speed.bytes_per_second)) return latency;
  return fmt::format("{} and {:g} MB/s", latency, speed.bytes_per_second / 1e6);
}

std::string DescribeEmulator(const Status& status, const Options& options) {
  std::string device = status.type.name;
  for (const std::string& link : options.hardware.backing.links) device += ", behind " + link;
  if (options.hardware.slowdown != 1) device += fmt::format(", slowed {:g} times", options.hardware.slowdown);
  std::string text =
      fmt::format("{} shows {} as an emulated device (pid {})\n", Printable(options.mountpoint.native()),
                  Printable(options.dir.native()), getpid());
  text += fmt::format("device   {}\n", device);
  text += fmt::format("reads    {}; {} so far\n", DescribeSpeed(status.read), FormatSize(status.read_bytes));
  text +=
      fmt::format("writes   {}; {} so far\n", DescribeSpeed(status.write), FormatSize(status.written_bytes));
  text += fmt::format("served   {}, with {} of names and attributes\n", Counted(status.requests, "request"),
                      Counted(status.changes, "change"));
  if (status.type.capacity_bytes != 0) {
    text += fmt::format("used     {} of {}\n", FormatSize(status.used_bytes),
                        FormatSize(status.type.capacity_bytes));
  }
  if (status.shortfall) text += fmt::format("warning  {}\n", *status.shortfall);
  return text;
}

Result<std::string> AskEmulator(const MountEntry& mount, std::string_view question) {
  const std::string name = fmt::format("{}{}", fs::emulator::kQuestionPrefix, question);
  std::string answer(XATTR_SIZE_MAX, '\0');
  const ssize_t size = getxattr(mount.point.c_str(), name.c_str(), answer.data(), answer.size());
  if (size >= 0) return answer.substr(0, size);
  const int code = errno;
  if (code != ENOTCONN && code != ECONNABORTED)
    return Fail(code, "{}; ask as the user who ran `tierfs emulate`", Cause(code));
  return Fail(ENOTCONN,
              "its emulator has died, and the files are in {}; clear the mount with: tierfs unmount {}",
              mount.source, ShellQuote(mount.point.native()));
}

}  // namespace

std::optional<std::string> AnswerAsEmulator(std::string_view question, const Status& status,
                                            const Options& options) {
  if (question == kText) return DescribeEmulator(status, options);
  if (question == kJson) return EmulatorJson(status, options) + '\n';
  if (question == kShortfall) return status.shortfall;
  return std::nullopt;
}

Result<std::string> AskEmulatorStatus(const MountEntry& mount, bool json) {
  return AskEmulator(mount, json ? kJson : kText);
}

Result<int> UnmountEmulator(const MountEntry& mount, Duration busy_patience) {
  const Result<std::string> shortfall = AskEmulator(mount, kShortfall);
  const bool dead = shortfall.code() == ENOTCONN;
  const Instant deadline = Clock::Now() + busy_patience;
  while (true) {
    const Result<> unmounted = fs::Unmount(mount.point, /*lazy=*/dead);
    if (unmounted) break;
    if (unmounted.code() != EBUSY) return unmounted.error();
    if (Clock::Now() >= deadline) return StaysMounted(mount, DescribeHolders(mount));
    SleepFor(std::chrono::milliseconds(20));
  }
  if (shortfall) SayLine(*shortfall);
  return kExitDone;
}

}  // namespace tierfs::cli
