#include "cli/output/profile_output.h"

#include <algorithm>
#include <map>

#include "base/text.h"
#include "base/units.h"
#include "cli/config/defaults.h"
#include "cli/config/tier_spec.h"
#include "cli/errors.h"

namespace tierfs::cli {
namespace {

double SecondsPerSegment(const tiers::Profile& profile) {
  return profile.read.SecondsFor(kMiB) + profile.write.SecondsFor(kMiB);
}

bool ShareRoom(const tiers::Profile& one, const tiers::Profile& other) {
  return one.device == other.device || (one.in_memory && other.in_memory);
}

std::string Quoted(std::string_view text) {
  constexpr char kDelete = '\x7f';
  std::string quoted = "\"";
  for (const char byte : text) {
    if (static_cast<unsigned char>(byte) < ' ' || byte == kDelete) {
      quoted += fmt::format("\\u{:04X}", static_cast<unsigned>(byte));
      continue;
    }
    if (byte == '"' || byte == '\\') quoted += '\\';
    quoted += byte;
  }
  return quoted + '"';
}

// Within what the options accept.
std::string SpeedKeys(std::string_view prefix, tiers::Speed speed) {
  const std::chrono::duration<double> latency(std::clamp(speed.latency_seconds, 1e-8, 10.0));
  return fmt::format("{0}latency = \"{1}\"\n{0}bandwidth = \"{2}/s\"\n", prefix,
                     FormatDuration(std::chrono::round<Duration>(latency)),
                     FormatSize(std::max(static_cast<uint64_t>(speed.bytes_per_second), 10 * kKiB)));
}

}  // namespace

Result<std::vector<ProposedTier>> ProposeTiers(std::vector<MeasuredFolder> folders) {
  // Memory comes first whatever a moment's noise says.
  std::ranges::stable_sort(folders, {}, [](const MeasuredFolder& folder) {
    return std::pair(!folder.profile.in_memory, SecondsPerSegment(folder.profile));
  });
  std::vector<ProposedTier> tiers;
  std::map<std::string_view, int> counts;
  for (const MeasuredFolder& folder : folders) {
    const tiers::Profile& profile = folder.profile;
    const auto sharers = static_cast<uint64_t>(std::ranges::count_if(
        folders, [&](const MeasuredFolder& other) { return ShareRoom(profile, other.profile); }));
    const uint64_t bytes = RoundDown(DefaultTierBytes(profile.in_memory, profile.free_bytes) / sharers, kMiB);
    if (bytes == 0) {
      return Fail(ENOSPC, "{} has too little room for a tier; free some, or leave it out",
                  folder.dir.native());
    }
    const std::string_view kind = profile.in_memory ? kRamTier : kDiskTier;
    const int number = ++counts[kind];
    tiers.push_back({.name = number == 1 ? std::string(kind) : fmt::format("{}{}", kind, number),
                     .capacity_bytes = bytes,
                     .folder = folder});
  }
  return tiers;
}

std::string ProposalToml(const Proposal& proposal) {
  std::string text = "# Measured by tierfs profile. Save it, and give it to --config.\n";
  if (proposal.backing) text += '\n' + SpeedKeys("backing_", proposal.backing->profile.read);
  for (const ProposedTier& tier : proposal.tiers) {
    const tiers::Profile& profile = tier.folder.profile;
    text += '\n';
    if (proposal.backing && SecondsPerSegment(profile) > SecondsPerSegment(proposal.backing->profile))
      text += "# This one is slower than the backing directory, so it may be better left out.\n";
    text += fmt::format("[[tier]]\nname = \"{}\"\nsize = \"{}M\"\ndir = {}\n", tier.name,
                        tier.capacity_bytes / kMiB, Quoted(tier.folder.dir.native()));
    text += SpeedKeys("", profile.read) + SpeedKeys("write_", profile.write);
  }
  return text;
}

}  // namespace tierfs::cli
