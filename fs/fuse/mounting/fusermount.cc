#include "fs/fuse/fusermount.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <sstream>
#include <vector>

#include "base/system/exec.h"
#include "base/text.h"

namespace tierfs::fs::fuse {
namespace {

constexpr size_t kMaxOutputBytes = 4096;
constexpr std::string_view kWithoutFusermount =
    "; `tierfs run` on one node does without it if user namespaces are allowed, which `tierfs doctor` tells";

// `socket`, if there is one, becomes its standard input, over which it sends the device.
Result<pid_t> Spawn(std::vector<std::string> words, int socket, int output) {
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  if (socket >= 0) posix_spawn_file_actions_adddup2(&actions, socket, STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
  std::vector<std::string> environment{"_FUSE_COMMFD=0", "LC_ALL=C"};
  pid_t child = 0;
  const int code = posix_spawnp(&child, words[0].c_str(), &actions, nullptr, WordsForExec(words).data(),
                                WordsForExec(environment).data());
  posix_spawn_file_actions_destroy(&actions);
  if (code == ENOENT) {
    return Explained(code,
                     "fusermount3 is not in PATH; install the fuse3 package, or ask the administrator to" +
                         std::string(kWithoutFusermount));
  }
  if (code != 0) {
    return Explained(code,
                     Error{code, "run fusermount3"}.Message() + "; ask the administrator to allow FUSE");
  }
  return child;
}

std::string ReadToEnd(int fd) {
  std::string text;
  std::array<char, 512> piece{};
  while (true) {
    const ssize_t size = TEMP_FAILURE_RETRY(read(fd, piece.data(), piece.size()));
    if (size <= 0) return text;
    if (text.size() < kMaxOutputBytes) text.append(piece.data(), static_cast<size_t>(size));
  }
}

// Returns what it printed.
Result<std::string> Run(std::vector<std::string> words, int socket = -1) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return Errno("run fusermount3");
  const Fd output(ends[0]);
  const Result<pid_t> spawned = Spawn(std::move(words), socket, ends[1]);
  close(ends[1]);
  const pid_t child = TRY(spawned);
  std::string printed = ReadToEnd(output.get());
  int status = 0;
  // If SIGCHLD is ignored there is no status, but it is silent when it succeeds.
  const bool succeeded =
      TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child ? status == 0 : printed.empty();
  if (!succeeded) return ExplainFusermount(printed);
  return printed;
}

Result<Fd> ReceiveDescriptor(int socket) {
  char byte = 0;
  iovec data{&byte, 1};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr message{
      .msg_iov = &data, .msg_iovlen = 1, .msg_control = control.data(), .msg_controllen = control.size()};
  const bool received = recvmsg(socket, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) > 0;
  const cmsghdr* header = received ? CMSG_FIRSTHDR(&message) : nullptr;
  if (header == nullptr || header->cmsg_type != SCM_RIGHTS) return ExplainFusermount("it sent no device");
  int fd = -1;
  std::memcpy(&fd, CMSG_DATA(header), sizeof fd);
  return Fd(fd);
}

}  // namespace

std::string EscapeOption(std::string_view value) {
  std::string escaped;
  for (const char byte : value) {
    if (byte == ',' || byte == '\\') escaped += '\\';
    escaped += byte;
  }
  return escaped;
}

Error ExplainFusermount(std::string_view output) {
  std::string line(output.substr(0, output.find_last_not_of('\n') + 1));
  std::ranges::replace_if(line, [](unsigned char byte) { return byte < ' ' || byte == 0x7f; }, ' ');
  if (!line.starts_with("fusermount")) line = "fusermount3 failed" + (line.empty() ? "" : ": " + line);
  if (line.ends_with("Device or resource busy")) return Error{.code = EBUSY};
  if (line.find("'user_allow_other'") != std::string::npos) {
    return Explained(EPERM,
                     "other users may not be let in; drop --allow-other, or ask the administrator to put "
                     "user_allow_other in /etc/fuse.conf");
  }
  if (line.find("no write access to mountpoint") != std::string::npos) {
    return Explained(
        kRefusedPlace,
        "you may not write to the mountpoint, which fusermount3 demands; give a MOUNTPOINT of your own" +
            std::string(kWithoutFusermount));
  }
  if (line.find("mounting over filesystem type") != std::string::npos) {
    return Explained(kRefusedPlace, line +
                                        "; its list of file systems lacks this one, as it lacks BeeGFS; give "
                                        "a MOUNTPOINT on a local disk" +
                                        std::string(kWithoutFusermount));
  }
  if (line.ends_with("mount failed: Permission denied")) {
    return Explained(kRefusedPlace,
                     line +
                         "; it mounts as root, whom root_squash may shut out of the directory; allow that "
                         "with chmod go+x, or give a MOUNTPOINT on a local disk");
  }
  if (line.find("failed to unmount") != std::string::npos && line.ends_with("Permission denied"))
    return Error{.code = EACCES};
  if (line.find("failed to open /etc/mtab") != std::string::npos)
    return Explained(ENOENT, line + "; have root run: ln -s ../proc/self/mounts /etc/mtab");
  if (line.ends_with("Operation not permitted")) {
    return Explained(EPERM,
                     line + "; fusermount3 must be set-user-id root, and a container needs CAP_SYS_ADMIN" +
                         std::string(kWithoutFusermount));
  }
  return Explained(EPERM,
                   line + "; check that the directory is yours and that FUSE is allowed on this machine");
}

Result<Fd> MountAsUser(const std::filesystem::path& mountpoint, const std::string& options) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) return Errno("run fusermount3");
  const Fd ours(ends[0]);
  const Fd theirs(ends[1]);
  TRY(Run({"fusermount3", "-o", options, "--", mountpoint}, theirs.get()));
  return ReceiveDescriptor(ours.get());
}

Result<> UnmountAsUser(const std::filesystem::path& mountpoint, bool lazy) {
  const Result<std::string> done = Run({"fusermount3", lazy ? "-uz" : "-u", "--", mountpoint});
  if (done) return {};
  if (done.code() != EACCES || done.error().explained) return done.error();
  return Explained(EACCES,
                   "fusermount3 unmounts as root, which may not search the directory above, as under "
                   "root_squash; allow that with: chmod go+x " +
                       ShellQuote(mountpoint.parent_path().native()));
}

bool UnmountsAsRoot() {
  constexpr int kFirstMended = 17;
  const Result<std::string> printed = Run({"fusermount3", "-V"});
  const size_t at = printed ? printed->find(" 3.") : std::string::npos;
  int minor = 0;
  if (at != std::string::npos) std::istringstream(printed->substr(at + 3)) >> minor;
  return minor < kFirstMended;
}

}  // namespace tierfs::fs::fuse
