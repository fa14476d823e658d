#include "cli/mounting/utab.h"

#include <libmount/libmount.h>
#include <unistd.h>

#include <algorithm>
#include <memory>

#include "base/system/mount_table.h"
#include "base/text.h"
#include "cli/errors.h"
#include "fs/fuse/mount.h"

namespace tierfs::cli {
namespace {

bool IsUtabOfUse() { return geteuid() == 0 && access((Path("/sbin") / kUnmountHelper).c_str(), X_OK) == 0; }

// Adds `entry`, or else removes the last one for `mountpoint`.
bool UpdateUtab(libmnt_fs* entry, const char* mountpoint) {
  const std::unique_ptr<libmnt_update, decltype(&mnt_free_update)> update(mnt_new_update(), mnt_free_update);
  return update && mnt_update_set_fs(update.get(), 0, mountpoint, entry) == 0 &&
         mnt_update_table(update.get(), nullptr) == 0;
}

}  // namespace

void EnterInUtab(const Path& state, const Path& mountpoint) {
  if (!IsUtabOfUse()) return;
  const std::unique_ptr<libmnt_fs, decltype(&mnt_unref_fs)> entry(mnt_new_fs(), mnt_unref_fs);
  // Only a mount with an option that the kernel does not keep gets an entry.
  const bool described = entry && mnt_fs_set_source(entry.get(), state.c_str()) == 0 &&
                         mnt_fs_set_target(entry.get(), mountpoint.c_str()) == 0 &&
                         mnt_fs_set_fstype(entry.get(), std::string(fs::kMountType).c_str()) == 0 &&
                         mnt_fs_set_options(entry.get(), "x-tierfs") == 0;
  if (described && UpdateUtab(entry.get(), nullptr)) return;
  Say("cannot write /run/mount/utab, so `umount` may not wait for the data; end the mount with: tierfs "
      "unmount {}",
      ShellQuote(mountpoint.native()));
}

void RemoveFromUtab(const Path& mountpoint) {
  if (!IsUtabOfUse() || std::ranges::count(ReadMountTable(), mountpoint, &MountEntry::point) != 0) return;
  // An entry that stays does no harm: libmount heeds only those that match a mount.
  UpdateUtab(nullptr, mountpoint.c_str());
}

}  // namespace tierfs::cli
