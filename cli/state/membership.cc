#include "cli/state/membership.h"

#include <fcntl.h>
#include <unistd.h>

#include <sstream>

#include "base/system/fd.h"
#include "base/system/read_file.h"
#include "base/system/sync_folder.h"
#include "base/text.h"
#include "cli/errors.h"
#include "cli/job/node_words.h"
#include "cli/state/state_folder.h"
#include "fs/volume.h"

namespace tierfs::cli {
namespace {

constexpr unsigned kFormat = 2;

}  // namespace

Result<std::optional<Membership>> ReadMembership(const Path& state) {
  const Path file = state / kMembershipName;
  const Result<std::string> text = ReadSmallFile(file, kMiB);
  if (text.code() == ENOENT) return std::optional<Membership>();
  std::istringstream words(TRY(text));
  Membership membership;
  unsigned format = 0;
  std::string pattern;
  std::string launcher;
  words >> format >> membership.job >> membership.rank >> membership.ranks >> pattern >> launcher;
  if (format > kFormat)
    return Fail(EPROTO, "{} was made by a newer tierfs; use that one to recover it", state.native());
  if (!words || membership.rank >= membership.ranks)
    return Fail(EBADMSG, "{} is damaged; remove it to treat this node's state as gone", file.native());
  membership.state = UnescapeWord(pattern);
  membership.launcher = UnescapeWord(launcher);
  return std::optional(std::move(membership));
}

Result<> WriteMembership(const Path& state, const Membership& membership) {
  const std::string text =
      fmt::format("{} {} {} {} {} {}\n", kFormat, membership.job, membership.rank, membership.ranks,
                  EscapeWord(membership.state.native()), EscapeWord(membership.launcher));
  const Path file = state / kMembershipName;
  const Path draft = file.native() + ".new";
  const Fd out(open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR));
  errno = ENOSPC;  // For a short write.
  if (!out.valid() || write(out.get(), text.data(), text.size()) != std::ssize(text) ||
      fsync(out.get()) != 0 || rename(draft.c_str(), file.c_str()) != 0) {
    return Errno("write " + file.native());
  }
  return SyncFolder(state);
}

Result<> RemoveMembership(const Path& state) {
  const Path file = state / kMembershipName;
  if (unlink(file.c_str()) == 0) return SyncFolder(state);
  return errno == ENOENT ? Result<>() : Errno("remove " + file.native());
}

Result<> LeaveJob(const Path& state) {
  std::error_code ignored;
  for (const char* folder : kMemberFolders) remove_all(state / folder, ignored);
  return RemoveMembership(state);
}

Result<> RefuseIfMember(const Path& state) {
  const std::optional<Membership> membership = TRY(ReadMembership(state));
  if (!membership) return {};
  if (fs::Volume::IsKept(state)) {
    return Fail(EBUSY, "{} was kept by a job of {}; mount it with --launcher, or free it: {}", state.native(),
                Counted(membership->ranks, "node"), HowToRecover(state));
  }
  return Fail(kNotLanded, "{} belongs to a job of {}, which has to be recovered as a whole: {}",
              state.native(), Counted(membership->ranks, "node"), HowToRecover(state));
}

}  // namespace tierfs::cli
