#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cli/control/protocol.h"

// What commands show to people.

namespace tierfs::cli {

// "refused", "lost", "open", "notice", "device" or "pipeline".
std::string_view NameOf(fs::Problem::Kind kind);

// "lost: a/b: the cause"
std::string Describe(const fs::Problem& problem);

// "ram 4 GiB in /dev/shm/x, disk 20 GiB in /var/tmp/y"
std::string DescribeTiers(std::span<const fs::TierStatus> tiers);

// "ram 64 MiB, disk 32 MiB", or "in no tier".
std::string DescribePlaces(std::span<const uint64_t> tier_bytes, std::span<const std::string> tier_names);

// What an unmount with --keep left, and that `free_command` frees it.
std::string DescribeKept(const fs::VolumeStatus& volume, std::string_view free_command);

// These two are whole printable lines.
std::string StatusText(const DaemonStatus& status);
std::string LocationText(const fs::FileLocation& file, std::span<const std::string> tier_names);

// The lines that end a drain: what the user should know and, unless all has landed, what has not, why, and
// how `finish_command` ends the job.
std::vector<std::string> DescribeDrain(const DrainReport& report, std::string_view finish_command);

}  // namespace tierfs::cli
