#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>

#include "base/result.h"
#include "cli/config/config.h"

namespace tierfs::cli {

inline constexpr const char* kMembershipName = "job";

// In such a folder: on rank 0 the records of the job's names, and those of the node's own tiers.
inline constexpr std::array<const char*, 2> kMemberFolders{"names", "parts"};

// Says that a state folder is one node's share of a job, and of which. Only all of them together can be
// opened.
struct Membership {
  uint64_t job = 0;  // Random.
  uint32_t rank = 0;
  uint32_t ranks = 0;
  Path state;  // As the launcher was given it, for every rank.
  std::string launcher;
};

// None for a folder of any other kind.
Result<std::optional<Membership>> ReadMembership(const Path& state);
// Both are durable when they return.
Result<> WriteMembership(const Path& state, const Membership& membership);
Result<> RemoveMembership(const Path& state);
// Removes the folders of the records too, which a crash may have left half made, or half removed.
Result<> LeaveJob(const Path& state);

// For a command that works on one node alone.
Result<> RefuseIfMember(const Path& state);

}  // namespace tierfs::cli
