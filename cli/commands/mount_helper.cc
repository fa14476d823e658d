#include "cli/commands/mount_helper.h"

#include <algorithm>
#include <array>

#include "base/text.h"
#include "cli/commands/command_line.h"
#include "cli/control/connection.h"
#include "cli/errors.h"
#include "cli/mounting/mounts.h"
#include "cli/paths.h"
#include "cli/state/state_folder.h"
#include "fs/fuse/mount.h"

namespace tierfs::cli {
namespace {

constexpr int kHelperMisused = 1;
constexpr int kHelperFailed = 32;

// These are for mount(8) and systemd, or say what holds anyway.
constexpr auto kPassedOver = std::to_array<std::string_view>({"",           "defaults",
                                                              "rw",         "auto",
                                                              "noauto",     "nofail",
                                                              "_netdev",    "user",
                                                              "users",      "nouser",
                                                              "owner",      "group",
                                                              "comment",    "exec",
                                                              "async",      "nodev",
                                                              "nosuid",     "noatime",
                                                              "nodiratime", "relatime",
                                                              "lazytime",   "default_permissions"});

struct HelperCall {
  std::vector<std::string> operands;
  std::string options;   // Of -o.
  std::string switches;  // Their letters.

  [[nodiscard]] bool Has(char letter) const { return switches.find(letter) != std::string::npos; }
};

Result<HelperCall> ParseHelperCall(std::span<const std::string> words, size_t operands,
                                   std::string_view letters, std::string_view usage) {
  HelperCall call;
  for (size_t at = 0; at < words.size(); ++at) {
    const std::string& word = words[at];
    if ((word == "-o" || word == "-t") && at + 1 < words.size()) {
      ++at;
      if (word == "-o") call.options += ',' + words[at];
    } else if (word.starts_with('-')) {
      call.switches += word.substr(1);
    } else {
      call.operands.push_back(word);
    }
  }
  if (call.operands.size() == operands && call.switches.find_first_not_of(letters) == std::string::npos)
    return call;
  return Fail(kWrongUsage, "usage: {}", usage);
}

// As mount(8) does it: double quotes protect a comma.
std::vector<std::string> SplitMountOptions(std::string_view text) {
  std::vector<std::string> options(1);
  bool quoted = false;
  for (const char byte : text) {
    if (byte == '"') {
      quoted = !quoted;
    } else if (byte == ',' && !quoted) {
      options.emplace_back();
    } else {
      options.back() += byte;
    }
  }
  return options;
}

// The flag of `tierfs mount` for KEY or KEY=VALUE. Empty if it needs none.
Result<std::string> FlagForMountOption(const std::string& given) {
  const std::string key = given.substr(0, given.find('='));
  if (std::ranges::count(kPassedOver, key) != 0 || Lowercase(key).starts_with("x-")) return std::string();
  if (key == "ro") return std::string("--read-only");
  if (key == "noexec") {
    return Fail(
        kWrongUsage,
        "a tierfs mount cannot be noexec; leave that out, or add exec after user or users, which imply it");
  }
  if (key == "suid" || key == "dev")
    return Fail(kWrongUsage, "a tierfs mount is always no{0}; leave {0} out", key);
  if (key == "sync" || key == "dirsync")
    return Fail(kWrongUsage, "a tierfs mount does not take {}; to have each write land, give mode=sync", key);
  const Command& command = *std::ranges::find(AllCommands(), "mount", &Command::name);
  std::vector<std::string> keys;
  for (const Option* option : OptionsOfCommand(command)) {
    if (option->reach == Option::Reach::kFlagOnly) continue;
    if (key != option->Key() && key != option->name) {
      keys.push_back(option->Key());
    } else if (key == given && !option->value_name.empty()) {
      return Fail(kWrongUsage, "the mount option {0} needs a value: {0}={1}", key, option->value_name);
    } else {
      return option->Flag() + given.substr(key.size());
    }
  }
  return Fail(kWrongUsage, "unknown mount option \"{}\"; the nearest is {}", key,
              Nearest(key, std::vector<std::string_view>(keys.begin(), keys.end())));
}

// `mount -a` cannot tell, since the mount table has the state folder where fstab has the backing directory.
bool IsAlreadyMounted(const Path& backing, const Path& mountpoint) {
  const std::optional<MountEntry> mount = MountHolding(mountpoint);
  if (!mount || mount->point != mountpoint) return false;
  const Result<DaemonStatus> status = AskStatus(mount->source, std::chrono::seconds(10));
  return status && status->backing == backing.native();
}

Result<int> MountForHelper(std::span<const std::string> words) {
  const HelperCall call =
      TRY(ParseHelperCall(words, 2, "sfnv", "mount -t fuse.tierfs BACKING MOUNTPOINT [-o OPTION,...]"));
  const std::vector<std::string> options = SplitMountOptions(call.options);
  if (std::ranges::count(options, "remount") != 0)
    return Fail(kWrongUsage,
                "a tierfs mount cannot be remounted; unmount it, and mount it with the new options");
  std::vector<std::string> command = {"mount"};
  for (const std::string& option : options) {
    const Result<std::string> flag = FlagForMountOption(option);
    if (!flag && !call.Has('s')) return flag.error();
    if (!flag) Say("passing over an option: {}", flag.error().Message());
    if (flag && !flag->empty()) command.push_back(*flag);
  }
  const Path backing = TRY(Resolve(call.operands[0]));
  const Path mountpoint = TRY(Resolve(call.operands[1]));
  command.insert(command.end(), {backing, mountpoint});
  const CommandLine line = TRY(ParseCommandLine(command));
  if (call.Has('f') || IsAlreadyMounted(backing, mountpoint)) return kExitDone;
  return line.command->run(line.invocation);
}

Result<int> UnmountForHelper(std::span<const std::string> words) {
  const HelperCall call = TRY(ParseHelperCall(words, 1, "flnrv", "umount [-l] MOUNTPOINT"));
  const Path mountpoint = TRY(Resolve(call.operands[0]));
  const std::optional<MountEntry> mount = MountHolding(mountpoint);
  // The daemon lands everything once its mount has gone. Only its owner can wait for that. A bind mount is
  // taken away alone.
  const bool plain = call.Has('l') || call.Has('f') || !mount || MountsOf(mount->source).size() > 1 ||
                     Connection::Open(mount->source).code() == EACCES;
  if (plain) {
    TRY(fs::Unmount(mountpoint, /*lazy=*/call.Has('l') || call.Has('f')));
    return kExitDone;
  }
  const CommandLine line = TRY(ParseCommandLine(std::vector<std::string>{"unmount", mountpoint}));
  const int status = TRY(line.command->run(line.invocation));
  // A failed pipeline has been named. To umount(8) and systemd, a failure would mean that the mount is still
  // there.
  const bool all_landed = !MayHoldUnlanded(mount->source);
  return status == kExitFailed && all_landed && MountsOf(mount->source).empty() ? kExitDone : status;
}

int HelperStatusOf(const Result<int>& status) {
  if (status) return *status == kExitDone ? kExitDone : kHelperFailed;
  SayLine(status.error().Message());
  return ExitStatusOf(status.error()) == kExitUsage ? kHelperMisused : kHelperFailed;
}

}  // namespace

int ServeMount(std::span<const std::string> words) { return HelperStatusOf(MountForHelper(words)); }

int ServeUmount(std::span<const std::string> words) { return HelperStatusOf(UnmountForHelper(words)); }

}  // namespace tierfs::cli
