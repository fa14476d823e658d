#include "cli/state/tier_folders.h"

#include <sys/stat.h>
#include <sys/statvfs.h>

#include <map>

#include "base/units.h"
#include "cli/config/defaults.h"
#include "cli/config/tier_spec.h"
#include "cli/errors.h"
#include "cli/paths.h"
#include "cli/state/private_folder.h"

namespace tierfs::cli {
namespace {

std::string RoleOf(const fs::TierOptions& tier) { return "the folder of tier " + tier.name; }

// `asked_bytes` adds up what is asked of each file system.
Result<> CheckFits(const fs::TierOptions& tier, const fs::DeviceOptions& device,
                   std::map<dev_t, uint64_t>& asked_bytes) {
  struct stat folder{};
  struct statvfs space{};
  if (stat(device.dir.c_str(), &folder) != 0 || statvfs(device.dir.c_str(), &space) != 0) {
    return Errno(device.dir.native());
  }
  const uint64_t whole_bytes = space.f_blocks * space.f_frsize;  // Zero for a tmpfs without a limit.
  const uint64_t asked = asked_bytes[folder.st_dev] += device.capacity_bytes;
  if (whole_bytes == 0 || asked <= whole_bytes) return {};
  return Fail(kWrongUsage, "tier {}{} is {}, larger than the {} device that holds {}; give a smaller size",
              tier.name, asked == device.capacity_bytes ? "" : ", with the tiers beside it,",
              FormatSize(asked), FormatSize(whole_bytes), device.dir.native());
}

}  // namespace

Result<std::vector<fs::TierOptions>> ResolveTiers(std::vector<fs::TierOptions> tiers, const Site& site,
                                                  const Path& state) {
  for (fs::TierOptions& tier : tiers) {
    for (fs::DeviceOptions& device : std::exchange(tier.devices, {})) {
      device.dir = TRY(ResolveTrusted(device.dir.empty() ? DefaultRamFolder(state) : device.dir));
      TRY(site.CheckOutside(RoleOf(tier), device.dir));
      TRY(AddDevice(tier, std::move(device)));
    }
  }
  return tiers;
}

Result<> PrepareTierFolders(std::span<const fs::TierOptions> tiers) {
  std::map<dev_t, uint64_t> asked_bytes;
  for (const fs::TierOptions& tier : tiers) {
    for (const fs::DeviceOptions& device : tier.devices) {
      if (IsOwnFolder(device.dir)) TRY(MakePrivateFolder(device.dir));
      TRY(CheckWritableDirectory(RoleOf(tier), device.dir));
      TRY(CheckFits(tier, device, asked_bytes));
    }
  }
  return {};
}

Result<> RestoreTierFolders(std::span<const fs::TierOptions> tiers) {
  for (const fs::TierOptions& tier : tiers) {
    for (const fs::DeviceOptions& device : tier.devices) TRY(RestoreFolder(device.dir));
  }
  return {};
}

void RemoveOwnTierFolders(std::span<const fs::TierOptions> tiers) {
  for (const fs::TierOptions& tier : tiers) {
    for (const fs::DeviceOptions& device : tier.devices) RemoveIfOwnFolder(device.dir);
  }
}

}  // namespace tierfs::cli
