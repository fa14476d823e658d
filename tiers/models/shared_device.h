#pragma once

#include <cstdint>
#include <filesystem>

#include "base/result.h"
#include "tiers/pool/claim_file.h"

namespace tierfs::tiers {

// Succeeds once `directory` has room for a new pool of this shape and its claim, beyond what running jobs
// have reserved and not yet used. To get there it frees dead jobs' clean chunks, the longest dead first,
// in pools that this user may write. Otherwise ENOSPC, explained. Needs the device's lock.
Result<> MakeRoomOnDevice(const std::filesystem::path& directory, ClaimFile::Shape shape);

}  // namespace tierfs::tiers
