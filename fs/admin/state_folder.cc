#include "fs/admin/state_folder.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <fstream>

#include "base/env/random.h"
#include "base/system/fd.h"
#include "base/system/sync_folder.h"
#include "tiers/pool/in_memory.h"

namespace tierfs::fs {
namespace {

constexpr std::string_view kSuperblockName = "super";

bool Plausible(const metad::Superblock& super) {
  constexpr size_t kMost = 255;
  const auto has_devices = [](const auto& tier) {
    return !tier.devices.empty() && tier.devices.size() <= kMost;
  };
  return std::has_single_bit(super.segment_bytes) && super.segment_bytes >= 16 * kKiB &&
         super.segment_bytes <= kMiB && !super.tiers.empty() && super.tiers.size() <= kMost &&
         std::ranges::all_of(super.tiers, has_devices);
}

// A pool never gives its space back, so one that filled the records' disk would stop the job for good.
uint64_t SpareFor(const std::filesystem::path& records, const std::filesystem::path& pool_folder) {
  struct stat ours{};
  struct stat theirs{};
  struct statvfs space{};
  const bool shared = ::stat(records.c_str(), &ours) == 0 && ::stat(pool_folder.c_str(), &theirs) == 0 &&
                      ours.st_dev == theirs.st_dev && ::statvfs(records.c_str(), &space) == 0;
  return shared ? std::min<uint64_t>(512 * kMiB, space.f_bavail * space.f_frsize / 4) : 0;
}

std::vector<metad::Superblock::Tier> RecordOf(std::span<const TierOptions> tiers) {
  std::vector<metad::Superblock::Tier> record;
  for (const TierOptions& tier : tiers) {
    record.push_back({.name = tier.name, .shared = tier.shared});
    for (const DeviceOptions& device : tier.devices)
      record.back().devices.push_back({device.dir, device.capacity_bytes});
  }
  return record;
}

}  // namespace

bool AreSameTiers(std::span<const TierOptions> some, std::span<const TierOptions> others) {
  return RecordOf(some) == RecordOf(others);
}

Result<std::optional<metad::Superblock>> ReadSuperblock(metad::Store& store) {
  const std::optional<std::string> bytes = TRY(store.Get(metad::VolumeKey(kSuperblockName)));
  if (!bytes) return std::optional<metad::Superblock>();
  metad::Superblock super = TRY(metad::Decode<metad::Superblock>(*bytes));
  if (!Plausible(super)) return Explained(EBADMSG, "the state folder's description of its tiers is damaged");
  return std::optional(std::move(super));
}

Result<> WriteSuperblock(metad::Store& store, const metad::Superblock& super) {
  metad::Batch batch;
  batch.Put(metad::VolumeKey(kSuperblockName), metad::Encode(super));
  store.Stage(std::move(batch));
  return store.Sync();
}

Result<metad::Superblock> NewSuperblock(const VolumeOptions& options) {
  metad::Superblock super{.backing = options.backing,
                          .segment_bytes = options.segment_bytes,
                          .boot_id = BootId(options.boot_id),
                          .eviction = options.placement.eviction};
  super.tiers = RecordOf(options.tiers);
  for (const TierOptions& tier : options.tiers) {
    for (const DeviceOptions& device : tier.devices) {
      if (device.capacity_bytes < options.segment_bytes) {
        return Explained(EINVAL, fmt::format("tier {} is smaller than one segment; give it at least {} bytes",
                                             tier.name, options.segment_bytes));
      }
    }
  }
  if (!Plausible(super)) return Explained(EINVAL, "give from 1 to 255 tiers, of 1 to 255 devices each");
  super.token = RandomNumber();
  return super;
}

VolumeOptions OptionsOf(const metad::Superblock& super, const std::filesystem::path& state) {
  VolumeOptions options{.backing = super.backing, .state = state, .segment_bytes = super.segment_bytes};
  for (const metad::Superblock::Tier& tier : super.tiers) {
    options.tiers.push_back({.name = tier.name, .shared = tier.shared});
    for (const auto& device : tier.devices)
      options.tiers.back().devices.push_back({device.dir, device.capacity_bytes});
  }
  return options;
}

Result<> OpenPools(placement::Hierarchy& hierarchy, const metad::Superblock& super,
                   std::span<const TierOptions> tiers, tiers::Testbed& testbed, tiers::IoEngine engine,
                   bool read_only) {
  for (const TierOptions& tier : tiers) {
    placement::TierSpec spec{
        .name = tier.name, .shared = tier.shared, .spread = tier.spread, .packing = tier.packing};
    for (const DeviceOptions& device : tier.devices) {
      std::filesystem::path made;
      for (const std::filesystem::path& part : read_only ? std::filesystem::path() : device.dir) {
        made /= part;
        // If it fails, opening the pool says why.
        ::mkdir(made.c_str(), S_IRWXU);
      }
      auto emulated = TRY(tiers::EmulatedDevice::Make(testbed, device.emulation));
      const std::string name =
          fmt::format("tierfs-{:016x}-{}-{}.pool", super.token, hierarchy.size(), spec.devices.size());
      spec.devices.push_back({.pool = {.file = device.dir / name,
                                       .capacity_bytes = device.capacity_bytes,
                                       .largest_bucket_bytes = super.segment_bytes,
                                       .engine = engine,
                                       .read_only = read_only,
                                       .emulated = std::move(emulated),
                                       .spare_bytes = SpareFor(hierarchy.store().folder(), device.dir)},
                              .read = device.read,
                              .write = device.write});
    }
    TRY(hierarchy.AddTier(spec));
  }
  return {};
}

Result<> SetKept(const std::filesystem::path& state, bool kept) {
  const std::filesystem::path mark = KeptMark(state);
  if (kept) {
    if (!Fd(::open(mark.c_str(), O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR)).valid())
      return Errno(mark.string());
  } else if (::unlink(mark.c_str()) != 0) {
    return errno == ENOENT ? Result<>() : Errno(mark.string());
  }
  return SyncFolder(state);
}

std::string BootId(const std::string& chosen) {
  std::string id = chosen;
  if (id.empty()) std::ifstream("/proc/sys/kernel/random/boot_id") >> id;
  return id;
}

bool IsInMemory(const std::filesystem::path& folder) {
  struct statfs device{};
  return ::statfs(folder.c_str(), &device) == 0 && tiers::KeepsFilesInMemory(device);
}

}  // namespace tierfs::fs
