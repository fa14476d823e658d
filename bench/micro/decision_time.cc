// Prints how many nanoseconds it takes to decide where a segment goes, under the slowest policy, when four
// tiers are full with a million segments.

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "placement/cache/allocator.h"

namespace tierfs::placement {
namespace {

constexpr size_t kTiers = 4;
constexpr uint64_t kSegments = 1'000'000;
constexpr uint64_t kSegmentsPerFile = 100;
constexpr uint64_t kDecisions = 1'000'000;

// The account is real. The pools only claim their buckets, and take no space.
Result<> Fill(Hierarchy& hierarchy, const std::filesystem::path& folder) {
  for (size_t tier = 0; tier < kTiers; ++tier) {
    const tiers::PoolSpec pool{.file = folder / std::to_string(tier),
                               .capacity_bytes = kSegments / kTiers * kMiB};
    TRY(hierarchy.AddTier({.name = std::to_string(tier), .devices = {{pool}}}));
  }
  const Moment now = WallMoment();
  Layout layout;
  for (uint64_t count = 0; count < kSegments; ++count) {
    layout.id = 2 + (count / kSegmentsPerFile);
    Segment segment{.live = {.tier = static_cast<uint8_t>(count % kTiers),
                             .bucket = {count / kTiers * kMiB, kMiB},
                             .valid = RangeSet({0, kMiB})}};
    if (count % 3 == 0) segment.dirty = segment.live.valid;
    if (!hierarchy.DeviceOf(segment.live).pool->Claim(segment.live.bucket))
      return Error{ENOSPC, "claim a bucket"};
    segment.heat.AddReference(now - static_cast<double>(Scramble(count) % 100));
    hierarchy.Rank(layout, segment, now, true);
    hierarchy.Relist({}, hierarchy.Account(layout, count % kSegmentsPerFile, segment, true));
  }
  return {};
}

Result<double> Measure(const std::filesystem::path& folder) {
  const auto store = TRY(metad::Store::Open(folder / "records", metad::Store::Access::kReadWrite));
  const Settings settings;
  const Activity activity;
  Hierarchy hierarchy(*store, kMiB, 1);
  metad::Layouts layouts(*store, 1);
  Agenda agenda(settings, activity, [] { return Pressure::kNone; });
  Backlog backlog(agenda);
  Drains drains(agenda);
  tiers::SpeedModel backing;
  backing.Reset(tiers::kUsualBackingSpeed);
  Allocator allocator(settings, hierarchy, layouts, backlog, drains, backing);
  TRY(Fill(hierarchy, folder));

  double slowest = 0;
  Layout layout;
  for (size_t policy = 0; policy < AllPolicies().size(); ++policy) {
    layout.file_policy.policy = static_cast<uint8_t>(policy);
    const Instant start = Clock::Now();
    for (uint64_t turn = 0; turn < kDecisions; ++turn) {
      if (allocator.Choose({&layout, turn}, {0, kMiB}, turn % 2 == 0).course == Decision::Course::kFits) {
        return Explained(EPROTO, "the tiers are not full");
      }
    }
    slowest = std::max(slowest, Seconds(Clock::Now() - start) * 1e9 / kDecisions);
  }
  return slowest;
}

}  // namespace
}  // namespace tierfs::placement

int main() {
  const std::filesystem::path folder = fmt::format("/var/tmp/tierfs-decision-{}", getpid());
  if (!std::filesystem::create_directory(folder)) return 1;
  const tierfs::Result<double> nanoseconds = tierfs::placement::Measure(folder);
  std::filesystem::remove_all(folder);
  if (!nanoseconds) fmt::print(stderr, "{}\n", nanoseconds.error().Message());
  if (nanoseconds) fmt::print("{:.0f}\n", *nanoseconds);
  return nanoseconds ? 0 : 1;
}
