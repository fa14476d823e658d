#include "fs/fuse/receiving/caller_info.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <csignal>

#include "base/bytes.h"
#include "base/numbers.h"
#include "base/system/read_file.h"

namespace tierfs::fs::fuse {
namespace {

constexpr uint64_t SignalSet(std::initializer_list<unsigned> signals) {
  uint64_t set = 0;
  for (const unsigned signal : signals) set |= uint64_t{1} << (signal - 1);
  return set;
}

}  // namespace

std::string ReadThreadFile(pid_t thread, std::string_view name) {
  const Result<std::string> text = ReadSmallFile(fmt::format("/proc/{0}/task/{0}/{1}", thread, name), kMiB);
  return text ? *text : std::string();
}

bool WantsToStop(std::string_view status) {
  constexpr uint64_t kFromTheKeyboard = SignalSet({SIGINT, SIGQUIT});
  constexpr uint64_t kHarmlessByDefault =
      SignalSet({SIGCHLD, SIGCONT, SIGURG, SIGWINCH, SIGSTOP, SIGTSTP, SIGTTIN, SIGTTOU});
  const auto set = [&](std::string_view key) { return NumberAfterKey(status, key, 16).value_or(0); };
  const uint64_t pending = (set("SigPnd:") | set("ShdPnd:")) & ~set("SigBlk:") & ~set("SigIgn:");
  const uint64_t fatal = ~set("SigCgt:") & ~kHarmlessByDefault;
  return (pending & (fatal | kFromTheKeyboard)) != 0;
}

std::optional<FileIdentity> IdentifyQuietly(int directory, const char* path) {
  struct statx attr{};
  if (statx(directory, path, AT_STATX_DONT_SYNC | AT_EMPTY_PATH, STATX_INO, &attr) != 0) return std::nullopt;
  return FileIdentity{makedev(attr.stx_dev_major, attr.stx_dev_minor), attr.stx_ino};
}

}  // namespace tierfs::fs::fuse
