#include "cli/state/state_folder.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "base/system/still_at.h"
#include "base/text.h"
#include "cli/errors.h"
#include "cli/job/slurm_steps.h"
#include "cli/state/membership.h"
#include "cli/state/private_folder.h"
#include "cli/state/registry.h"

namespace tierfs::cli {
namespace {

constexpr const char* kOlderLogName = "tierfs.1.log";
// Left by a daemon that was killed while it removed its records.
constexpr const char* kDoomedRecordsName = "records.removed";

// An open-file lock, unlike flock, can be asked about without being taken.
struct flock WholeFile() { return {.l_type = F_WRLCK, .l_whence = SEEK_SET}; }

}  // namespace

bool HoldsRecords(const Path& state) {
  const auto holds = [&](const char* name) {
    return access((state / name).c_str(), F_OK) == 0 || errno != ENOENT;
  };
  return holds("records") || holds(kMembershipName);
}

bool MayHoldUnlanded(const Path& state) { return HoldsRecords(state) && !fs::Volume::IsKept(state); }

bool IsInUse(const Path& state) {
  const Fd file(open((state / kLockName).c_str(), O_RDONLY | O_NOFOLLOW | O_CLOEXEC));
  struct flock lock = WholeFile();
  return file.valid() && fcntl(file.get(), F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

std::string HowToRecover(const Path& state) {
  const Result<std::optional<Membership>> member = ReadMembership(state);
  if (!member || !*member) return "tierfs recover --state " + ShellQuote(state.native());
  return fmt::format("tierfs recover --state {} --launcher {}", ShellQuote((*member)->state.native()),
                     ShellQuote((*member)->launcher));
}

Result<StateFolder> StateFolder::Take(const Path& path) {
  TRY(MakePrivateFolder(path));
  const Path name = path / kLockName;
  Fd file(open(name.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR));
  struct flock lock = WholeFile();
  const int code = file.valid() && fcntl(file.get(), F_OFD_SETLK, &lock) == 0 ? 0 : errno;
  // The last holder removes the file, and perhaps the folder, just before it lets go.
  if (code == EAGAIN || code == ENOENT || (code == 0 && !IsStillAt(file.get(), name))) {
    return Fail(
        EBUSY, "the state folder {} is in use by another tierfs; wait for it to end, or give another --state",
        path.native());
  }
  if (code != 0) {
    return Fail(code, "cannot lock the state folder {}: {}; give --state a writable folder on a local disk",
                path.native(), Cause(code));
  }
  return StateFolder(path, std::move(file));
}

Result<> StateFolder::Retake() {
  if (!IsStillAt(lock_.get(), path_ / kLockName)) lock_ = std::move(TRY(Take(path_)).lock_);
  return {};
}

void StateFolder::Vacate() {
  if (!lock_.valid()) return;
  const Fd lock = std::move(lock_);
  unlink((path_ / kSocketName).c_str());
  unlink((path_ / kGuardFolderName / kSrun).c_str());
  rmdir((path_ / kGuardFolderName).c_str());
  if (HoldsRecords(path_)) return;
  std::error_code ignored;
  std::filesystem::remove_all(path_ / kDoomedRecordsName, ignored);
  Unregister(path_);
  if (IsOwnFolder(path_)) {
    unlink((path_ / kLogName).c_str());
    unlink((path_ / kOlderLogName).c_str());
  }
  unlink((path_ / kLockName).c_str());
  RemoveIfOwnFolder(path_);
}

}  // namespace tierfs::cli
