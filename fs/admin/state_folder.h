#pragma once

#include <filesystem>
#include <optional>
#include <span>
#include <string>

#include "fs/volume.h"
#include "metad/store/records.h"
#include "metad/store/store.h"
#include "placement/cache/hierarchy.h"
#include "tiers/models/emulated_device.h"

// What a state folder says of the volume that it belongs to.

namespace tierfs::fs {

inline std::filesystem::path RecordsFolder(const std::filesystem::path& state) { return state / "records"; }

Result<std::optional<metad::Superblock>> ReadSuperblock(metad::Store& store);
Result<> WriteSuperblock(metad::Store& store, const metad::Superblock& super);
Result<metad::Superblock> NewSuperblock(const VolumeOptions& options);
VolumeOptions OptionsOf(const metad::Superblock& super, const std::filesystem::path& state);

// Whether records that were made with the one can be opened with the other.
bool AreSameTiers(std::span<const TierOptions> some, std::span<const TierOptions> others);

// Opens every pool of `tiers`, which the superblock describes. Folders that a reboot took are made again,
// unless `read_only`.
Result<> OpenPools(placement::Hierarchy& hierarchy, const metad::Superblock& super,
                   std::span<const TierOptions> tiers, tiers::Testbed& testbed, tiers::IoEngine engine,
                   bool read_only);

// The mark of a folder that holds nothing but clean data. It is durable when this returns.
inline std::filesystem::path KeptMark(const std::filesystem::path& state) { return state / "kept"; }
Result<> SetKept(const std::filesystem::path& state, bool kept);

// `chosen`, or the kernel's if that is empty.
std::string BootId(const std::string& chosen);
bool IsInMemory(const std::filesystem::path& folder);

}  // namespace tierfs::fs
