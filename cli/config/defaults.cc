#include "cli/config/defaults.h"

#include <linux/magic.h>
#include <sys/vfs.h>

#include <algorithm>
#include <array>
#include <optional>

#include "cli/config/tier_spec.h"
#include "cli/errors.h"
#include "cli/job/scheduler.h"
#include "cli/paths.h"
#include "cli/state/private_folder.h"

namespace tierfs::cli {
namespace {

constexpr const char* kSharedMemory = "/dev/shm";
constexpr uint64_t kSmallestDiskTierBytes = 64 * kMiB;

// Naming what is local is safer than naming what is not: an unknown file system may well be a remote one.
constexpr uint32_t kZfsMagic = 0x2FC12FC1;
constexpr uint32_t kBcachefsMagic = 0xCA451A4E;
constexpr auto kLocalDiskTypes =
    std::to_array<uint32_t>({EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC, F2FS_SUPER_MAGIC,
                             OVERLAYFS_SUPER_MAGIC, kZfsMagic, kBcachefsMagic});

struct Place {
  Path path;
  uint64_t free_bytes = 0;
  bool on_local_disk = false;
};

// Empty unless this user can keep folders there.
std::optional<Place> Survey(const Site& site, const Path& candidate) {
  const Result<Path> path = Resolve(candidate);
  struct statfs device{};
  if (!path || !ResolveTrusted(*path) || !site.CheckOutside({}, *path) ||
      !CheckWritableDirectory({}, *path) || statfs(path->c_str(), &device) != 0) {
    return std::nullopt;
  }
  return Place{
      .path = *path,
      .free_bytes = device.f_bavail * static_cast<uint64_t>(device.f_frsize),
      .on_local_disk = std::ranges::count(kLocalDiskTypes, static_cast<uint32_t>(device.f_type)) != 0};
}

std::optional<Place> FirstLocalDisk(const Site& site, const std::vector<Path>& candidates) {
  for (const Path& candidate : candidates) {
    std::optional<Place> place = Survey(site, candidate);
    if (place && place->on_local_disk && place->free_bytes >= kSmallestDiskTierBytes) return place;
  }
  return std::nullopt;
}

}  // namespace

Result<Path> DefaultStateFolder(const Site& site) {
  // TMPDIR comes late, because schedulers empty it when the job ends, and the records say what was lost.
  std::optional<Place> place = FirstLocalDisk(site, {"/var/tmp", Environment("TMPDIR"), "/tmp"});
  if (!place) place = Survey(site, kSharedMemory);
  if (!place) return Fail(ENOENT, "found no local place for the state folder; give one with --state DIR");
  return OwnFolder(place->path,
                   Digest(site.backing.native() + '\0' + site.mountpoint.native() + '\0' + JobId()));
}

Path DefaultRamFolder(const Path& state) {
  const Result<Path> place = Resolve(kSharedMemory);
  return OwnFolder(place ? *place : kSharedMemory, Digest(state.native()) + "-ram");
}

uint64_t DefaultTierBytes(bool in_memory, uint64_t free_bytes) {
  return RoundDown(in_memory ? std::min(JobMemoryBytes() / 4, free_bytes) : free_bytes / 4, kMiB);
}

Result<std::vector<fs::TierOptions>> DefaultTiers(const Site& site, const Path& state) {
  std::vector<fs::TierOptions> tiers;
  if (const std::optional<Place> memory = Survey(site, kSharedMemory)) {
    const uint64_t bytes = DefaultTierBytes(/*in_memory=*/true, memory->free_bytes);
    if (bytes != 0) {
      tiers.push_back({.name = std::string(kRamTier),
                       .devices = {{.dir = DefaultRamFolder(state), .capacity_bytes = bytes}}});
    }
  }
  // The job's scratch comes first, because that is how a site points a job at its fast disk.
  std::vector<Path> candidates = JobScratchFolders();
  candidates.insert(candidates.end(), {"/var/tmp", "/tmp"});
  if (const std::optional<Place> disk = FirstLocalDisk(site, candidates)) {
    const fs::DeviceOptions device{.dir = OwnFolder(disk->path, Digest(state.native()) + "-disk"),
                                   .capacity_bytes = DefaultTierBytes(/*in_memory=*/false, disk->free_bytes)};
    tiers.push_back({.name = std::string(kDiskTier), .devices = {device}});
  }
  if (tiers.empty())
    return Fail(ENOSPC, "found no room in /dev/shm or on a local disk; give --tier NAME:SIZE:DIR");
  return tiers;
}

}  // namespace tierfs::cli
