#include "cli/mounting/mount_rights.h"

#include <fcntl.h>
#include <linux/capability.h>
#include <linux/magic.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <fstream>

#include "base/system/mount_table.h"
#include "base/system/read_file.h"
#include "base/text.h"
#include "cli/child.h"
#include "cli/control/connection.h"
#include "cli/errors.h"
#include "cli/job/job.h"
#include "cli/paths.h"
#include "cli/state/registry.h"
#include "fs/fuse/fusermount.h"
#include "fs/fuse/mountpoint.h"

namespace tierfs::cli {
namespace {

constexpr uint32_t kMountCapability = 1U << static_cast<unsigned>(CAP_SYS_ADMIN);
using Capabilities = std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3>;

// `call` is SYS_capget or SYS_capset.
bool ExchangeCapabilities(int call, Capabilities& capabilities) {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  return syscall(call, &header, capabilities.data()) == 0;
}

Result<> WriteOwnSetting(const std::string& name, std::string_view text) {
  const Fd file(open(("/proc/self/" + name).c_str(), O_WRONLY | O_CLOEXEC));
  if (!file.valid() || write(file.get(), text.data(), text.size()) < 0) return Errno("write " + name);
  return {};
}

Result<> EnterOwnNamespace() {
  const uid_t user = geteuid();
  const gid_t group = getegid();
  if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0) return Errno("make a user namespace");
  TRY(WriteOwnSetting("setgroups", "deny"));
  TRY(WriteOwnSetting("uid_map", fmt::format("{0} {0} 1", user)));
  TRY(WriteOwnSetting("gid_map", fmt::format("{0} {0} 1", group)));
  // The kernel has done this already, but a security module that allows the namespace may forbid mounts.
  if (mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr) != 0)
    return Errno("mount in a user namespace");
  // With the others, the daemon would pass over file modes that bind it everywhere else.
  Capabilities only_mounting{{{.effective = kMountCapability, .permitted = kMountCapability}}};
  if (user != 0 && !ExchangeCapabilities(SYS_capset, only_mounting)) return Errno("drop capabilities");
  return {};
}

// NFS servers take root for nobody unless they are told otherwise, and a client cannot ask. fusermount3 keeps
// our groups.
bool ShutsOutRoot(const Path& folder) {
  struct statfs device{};
  struct stat attributes{};
  return statfs(folder.c_str(), &device) == 0 && device.f_type == NFS_SUPER_MAGIC &&
         stat(folder.c_str(), &attributes) == 0 &&
         (attributes.st_mode &
          (attributes.st_gid == getegid() || group_member(attributes.st_gid) != 0 ? S_IXGRP : S_IXOTH)) == 0;
}

// The daemon of `state`, if it sees a mount of its own that holds `resolved`. This never waits for it.
std::optional<pid_t> DaemonSeeing(const Path& state, const Path& resolved) {
  const Result<Connection> connection = Connection::Open(state);
  ucred peer{};
  socklen_t size = sizeof peer;
  if (!connection || getsockopt(connection->fd(), SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
    return std::nullopt;
  const Result<std::string> table = ReadSmallFile(fmt::format("/proc/{}/mountinfo", peer.pid), 64 * kMiB);
  const auto holds = [&](const MountEntry& mount) {
    return mount.source == state.native() && IsWithin(resolved, mount.point);
  };
  return table && std::ranges::any_of(ParseMountTable(*table), holds) ? std::optional(peer.pid)
                                                                      : std::nullopt;
}

bool JoinNamespaceOf(pid_t daemon) {
  const Result<Path> here = Resolve(".");
  const Fd users(open(fmt::format("/proc/{}/ns/user", daemon).c_str(), O_RDONLY | O_CLOEXEC));
  const Fd mounts(open(fmt::format("/proc/{}/ns/mnt", daemon).c_str(), O_RDONLY | O_CLOEXEC));
  // The first fails if it is the namespace that this process is in.
  if (!here || setns(users.get(), CLONE_NEWUSER) != 0 || setns(mounts.get(), CLONE_NEWNS) != 0) return false;
  return chdir(here->c_str()) == 0;
}

}  // namespace

bool HasMountPrivilege() {
  Capabilities held{};
  return ExchangeCapabilities(SYS_capget, held) && (held[0].effective & kMountCapability) != 0;
}

Result<Path> FindUsableFusermount() {
  Result<Path> program = FindProgram("fusermount3");
  if (program.code() == ENOENT) return Fail(ENOENT, "fusermount3 is not in PATH");
  if (!program) return Fail(program.code(), "you may not run fusermount3");
  struct stat attributes{};
  struct statvfs device{};
  if (stat(program->c_str(), &attributes) != 0 || statvfs(program->c_str(), &device) != 0)
    return Errno(program->native());
  if (attributes.st_uid != 0 || (attributes.st_mode & S_ISUID) == 0 || (device.f_flag & ST_NOSUID) != 0)
    return Fail(EPERM, "{} is not set-user-id root", program->native());
  if (prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1 || prctl(PR_CAPBSET_READ, CAP_SYS_ADMIN, 0, 0, 0) == 0)
    return Fail(EPERM, "{} can gain no privilege here", program->native());
  // It would mount all the same.
  if (access("/etc/mtab", F_OK) != 0) return Fail(kNoMtab, "fusermount3 cannot unmount without /etc/mtab");
  return program;
}

Result<> TryOwnNamespace() {
  const std::optional<int> waited =
      TRY(Child::Fork("a process", [] { return EnterOwnNamespace().code(); })).Wait();
  if (!waited) return Errno("wait");
  const int status = *waited;
  if (status == 0) return {};
  return Error{.code = WIFEXITED(status) ? WEXITSTATUS(status) : EPERM};
}

Result<bool> EnterNamespaceSince(std::string_view reason, const Config& config) {
  // Other users could not see into it.
  if (HasMountPrivilege() || config.allow_other || !fs::fuse::OpenDevice() || !TryOwnNamespace())
    return false;
  TRY(EnterOwnNamespace());
  Say("{}, so the mount is in a user namespace: the command's processes see it, but none that srun or ssh "
      "starts",
      reason);
  return true;
}

Result<> EnterNamespaceIfNeeded(const Config& config, const Path& mountpoint) {
  if (HasMountPrivilege()) return {};
  const Path parent = mountpoint.parent_path();
  if (const Result<Path> helper = FindUsableFusermount(); !helper) {
    TRY(EnterNamespaceSince(helper.error().Message(), config));
  } else if (ShutsOutRoot(parent) && fs::fuse::UnmountsAsRoot()) {
    TRY(EnterNamespaceSince(
        fmt::format("fusermount3 could not unmount under root_squash without `chmod go+x {}`",
                    ShellQuote(parent.native())),
        config));
  }
  return {};
}

bool IsInOwnNamespace() {
  uint64_t inside = 0;
  uint64_t outside = 0;
  uint64_t count = 0;
  std::ifstream("/proc/self/uid_map") >> inside >> outside >> count;
  return count == 1;
}

bool JoinNamespaceHolding(const Path& resolved) {
  std::vector<pid_t> daemons;
  for (const Path& state : RegisteredStates()) {
    if (const std::optional<pid_t> daemon = DaemonSeeing(state, resolved)) daemons.push_back(*daemon);
  }
  return daemons.size() == 1 && JoinNamespaceOf(daemons.front());
}

}  // namespace tierfs::cli
