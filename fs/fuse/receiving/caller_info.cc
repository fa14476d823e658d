#include "fs/fuse/receiving/caller_info.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <charconv>
#include <csignal>

#include "base/bytes.h"
#include "base/system/read_file.h"

namespace tierfs::fs::fuse {
namespace {

// The number on the line that starts with `key`.
std::optional<uint64_t> NumberAfter(std::string_view text, std::string_view key, int base) {
  size_t at = text.find(key);
  while (at != std::string_view::npos && at > 0 && text[at - 1] != '\n') at = text.find(key, at + 1);
  if (at != std::string_view::npos) at = text.find_first_not_of(" \t", at + key.size());
  uint64_t value = 0;
  if (at == std::string_view::npos ||
      std::from_chars(text.data() + at, text.data() + text.size(), value, base).ec != std::errc()) {
    return std::nullopt;
  }
  return value;
}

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
  const auto set = [&](std::string_view key) { return NumberAfter(status, key, 16).value_or(0); };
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
