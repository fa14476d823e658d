#include <unistd.h>

#include <algorithm>

#include "base/text.h"
#include "cli/control/connection.h"
#include "cli/doctor/checkup.h"
#include "cli/errors.h"
#include "cli/mounting/mounts.h"
#include "cli/state/registry.h"
#include "cli/state/state_folder.h"
#include "fs/fuse/mount.h"
#include "tools/emulator/emulator.h"

namespace tierfs::cli {
namespace {

constexpr const char* kMountsSubject = "mounts";
constexpr const char* kLeftDataSubject = "left data";

bool IsMountOfUser(const MountEntry& mount, uid_t user) {
  return (',' + mount.options + ',').find(fmt::format(",user_id={},", user)) != std::string::npos;
}

std::vector<Diagnosis> CheckOwnMounts() {
  std::vector<Diagnosis> found;
  for (const MountEntry& mount : ReadMountTable()) {
    const bool tiered = mount.type == fs::kMountType;
    if ((!tiered && mount.type != fs::emulator::kMountType) || !IsMountOfUser(mount, getuid())) continue;
    // The lock is asked first, since a daemon that is stopped would never answer for its mount.
    if ((tiered && IsInUse(mount.source)) || !IsDead(mount)) continue;
    const std::string point = ShellQuote(mount.point.native());
    found.push_back(
        Hampered(kMountsSubject, "the daemon of " + point + " has died", "tierfs unmount " + point));
  }
  return found;
}

std::optional<Diagnosis> CheckOwnState(const Path& state) {
  const std::string name = ShellQuote(state.native());
  if (!IsInUse(state)) {
    if (!HoldsRecords(state)) return std::nullopt;
    if (fs::Volume::IsKept(state))
      return Hampered(kLeftDataSubject, name + " holds clean data from --keep",
                      "to free it: " + HowToRecover(state));
    return Hampered(kLeftDataSubject, name + " is a dead daemon's, and may hold data that has not landed",
                    HowToRecover(state));
  }
  const Result<DaemonStatus> status = AskStatus(state, std::chrono::seconds(2));
  if (status.code() == ETIMEDOUT) {
    const std::vector<MountEntry> mounts = MountsOf(state);
    const std::string served = mounts.empty() ? name : ShellQuote(mounts.front().point.native());
    return Hampered(kMountsSubject, "the daemon of " + served + " does not answer",
                    "see whether it is stopped, and read " + ShellQuote((state / kLogName).native()));
  }
  if (!status || status->mountpoint.empty()) return std::nullopt;
  return Healthy(kMountsSubject,
                 fmt::format("{} is served by pid {}", ShellQuote(status->mountpoint), status->pid));
}

// Nothing is read from the folder, since its user could make any file of it a trap.
void CheckOthersState(const OthersState& state, std::vector<Diagnosis>& found) {
  std::error_code ignored;
  if (!is_regular_file(symlink_status(state.path / kLockName, ignored)) || IsInUse(state.path)) return;
  const std::string as_user = fmt::format("sudo -u '#{}' tierfs ", state.user);
  for (const MountEntry& mount : MountsOf(state.path)) {
    const std::string point = ShellQuote(mount.point.native());
    found.push_back(Hampered(kMountsSubject,
                             fmt::format("the daemon of {}, of user {}, has died", point, state.user),
                             fmt::format("{}unmount {}", as_user, point)));
  }
  if (!HoldsRecords(state.path)) return;
  const std::string name = ShellQuote(state.path.native());
  found.push_back(Hampered(kLeftDataSubject,
                           fmt::format("{}, of user {}, {}", name, state.user,
                                       fs::Volume::IsKept(state.path) ? "holds clean data from --keep"
                                                                      : "may hold data that has not landed"),
                           as_user + "recover --state " + name));
}

}  // namespace

std::vector<Diagnosis> CheckLeftovers() {
  std::vector<Diagnosis> found = CheckOwnMounts();
  for (const Path& state : RegisteredStates()) {
    if (std::optional<Diagnosis> diagnosis = CheckOwnState(state)) found.push_back(*std::move(diagnosis));
  }
  for (const OthersState& state : StatesOfOtherUsers()) CheckOthersState(state, found);
  const auto add_if_clear = [&](const char* subject, const char* finding) {
    if (std::ranges::count(found, subject, &Diagnosis::subject) == 0)
      found.push_back(Healthy(subject, finding));
  };
  add_if_clear(kMountsSubject, "none is dead");
  add_if_clear(kLeftDataSubject, "no idle state folder holds any");
  std::ranges::stable_sort(found, std::greater(), &Diagnosis::subject);
  return found;
}

}  // namespace tierfs::cli
