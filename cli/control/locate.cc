#include "cli/control/locate.h"

#include <unistd.h>

#include "base/text.h"
#include "cli/errors.h"
#include "cli/mounting/mount_rights.h"
#include "cli/mounting/mounts.h"
#include "cli/paths.h"
#include "fs/fuse/mount.h"

namespace tierfs::cli {

Result<Located> Locate(const Path& path) {
  Path resolved = TRY(Resolve(path));
  std::optional<MountEntry> mount = MountHolding(resolved);
  if (!mount && EmulatorHolding(resolved))
    return Fail(ENOENT, "{} is on an emulated device, which has no tiers; only status and unmount apply",
                path.native());
  if (!mount && JoinNamespaceHolding(resolved)) return Locate(path);
  if (!mount) {
    return Fail(ENOENT, "{} is not in a tierfs mount; `findmnt -t {}` lists the mounts", path.native(),
                fs::kMountType);
  }
  Path inside = mount->root;
  if (resolved != mount->point) inside /= resolved.lexically_relative(mount->point);
  return Located{
      .mount = *std::move(mount), .resolved = std::move(resolved), .relative = inside.relative_path()};
}

Result<Located> LocateExisting(const Path& path) {
  Located place = TRY(Locate(path));
  // The top always exists, and asking might wait for the backing directory.
  if (place.relative.empty() || access(place.resolved.c_str(), F_OK) == 0) return place;
  const int code = errno;
  if (code != ENOENT && code != ENOTDIR) return place;
  return Fail(code, "{}: {}; check the path", path.native(), Cause(code));
}

Result<PlacesByState> LocateAll(std::span<const std::string> operands) {
  PlacesByState places;
  for (const std::string& operand : operands) {
    Located place = TRY(LocateExisting(operand));
    places[place.mount.source].push_back(std::move(place));
  }
  return places;
}

std::vector<std::string> RelativePaths(std::span<const Located> places) {
  std::vector<std::string> paths;
  for (const Located& place : places) paths.push_back(place.relative);
  return paths;
}

std::optional<std::string> QuoteIfFew(std::span<const Located> places) {
  constexpr size_t kMostQuoted = 4;
  if (places.size() > kMostQuoted) return std::nullopt;
  std::string words;
  for (const Located& place : places)
    words += (words.empty() ? "" : " ") + ShellQuote(place.resolved.native());
  return words;
}

std::string AsTyped(const std::string& operand, const Located& place, const std::string& path) {
  if (path.size() <= place.relative.size()) return operand;
  return Path(operand) / Path(path.substr(place.relative.size())).relative_path();
}

}  // namespace tierfs::cli
