#include "cli/report/history/subject.h"

#include <algorithm>

namespace tierfs::insight {
namespace {

double ShareOfTime(Duration part, Duration whole) {
  return whole > Duration() ? std::clamp(Seconds(part) / Seconds(whole), 0.0, 1.0) : 0;
}

}  // namespace

Duration Subject::OnEachNode(Duration sum) const { return sum / std::max(record.nodes, 1U); }

double Subject::ShareOfWork(Duration sum) const { return ShareOfTime(OnEachNode(sum), working_time()); }

double Subject::ShareOfLife(Duration sum) const { return ShareOfTime(OnEachNode(sum), record.age); }

std::optional<double> HitRatio(const fs::VolumeStatus& volume) {
  if (volume.hit_bytes == 0 && volume.miss_bytes == 0) return std::nullopt;
  const auto hits = static_cast<double>(volume.hit_bytes);
  return hits / (hits + static_cast<double>(volume.miss_bytes));
}

std::optional<double> HitRatioOfPrograms(const Subject& subject) {
  return subject.record.totals.read_bytes == 0 ? std::nullopt : HitRatio(subject.volume);
}

bool KernelServedMuch(const meter::Totals& totals) { return totals.cached_bytes > totals.read_bytes / 10; }

double HitRatioWithKernel(const Subject& subject) {
  const fs::VolumeStatus& volume = subject.volume;
  return HitRatio({.hit_bytes = volume.hit_bytes + subject.record.totals.cached_bytes,
                   .miss_bytes = volume.miss_bytes})
      .value_or(0);
}

std::vector<fs::TierStatus> TiersOfJob(const fs::VolumeStatus& volume) {
  if (volume.nodes.empty()) return volume.tiers;
  using Tier = fs::TierStatus;
  std::vector<Tier> tiers;
  for (const fs::NodeStatus& node : volume.nodes) {
    for (const Tier& tier : node.tiers) {
      const auto known = std::ranges::find(tiers, tier.name, &Tier::name);
      Tier& sum = known != tiers.end() ? *known : tiers.emplace_back(Tier{.name = tier.name});
      for (const auto field : {&Tier::capacity_bytes, &Tier::used_bytes, &Tier::dirty_bytes})
        sum.*field += tier.*field;
    }
  }
  return tiers;
}

bool HasProblem(const fs::VolumeStatus& volume, fs::Problem::Kind kind) {
  return std::ranges::count(volume.problems, kind, &fs::Problem::kind) != 0;
}

bool IsHeldUp(const fs::VolumeStatus& volume) {
  return HasProblem(volume, fs::Problem::Kind::kRefused) || HasProblem(volume, fs::Problem::Kind::kLost);
}

}  // namespace tierfs::insight
