#include "cli/mounting/site.h"

#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {

Result<Site> Site::Of(const Path& backing, const Path& mountpoint) {
  Site site;
  site.backing = TRY(Resolve(backing));
  site.mountpoint = TRY(Resolve(mountpoint));
  return site;
}

Result<> Site::CheckApart() const {
  const bool mount_inside = IsReachedThrough(mountpoint, backing);
  const bool backing_inside = IsReachedThrough(backing, mountpoint);
  if (mount_inside == backing_inside) return {};
  constexpr std::string_view kRemedy = "give separate directories, or the same one twice";
  if (mount_inside) {
    return Fail(kWrongUsage, "the mountpoint {} is inside the backing directory {}; {}", mountpoint.native(),
                backing.native(), kRemedy);
  }
  return Fail(kWrongUsage, "the backing directory {} is inside the mountpoint {}; {}", backing.native(),
              mountpoint.native(), kRemedy);
}

Result<> Site::CheckOutside(std::string_view role, const Path& folder) const {
  const bool in_mount = IsReachedThrough(folder, mountpoint);
  if (!in_mount && !IsReachedThrough(folder, backing)) return {};
  return Fail(kWrongUsage, "cannot use {} as {}: it is inside the {} {}; give a folder outside it",
              folder.native(), role, in_mount ? "mount" : "backing directory",
              (in_mount ? mountpoint : backing).native());
}

}  // namespace tierfs::cli
