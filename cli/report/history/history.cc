#include "cli/report/history/history.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace tierfs::insight {
namespace {

constexpr auto kRates = std::to_array<std::pair<Series History::*, uint64_t Stretch::*>>({
    {&History::read_bytes, &Stretch::read_bytes},
    {&History::written_bytes, &Stretch::written_bytes},
    {&History::fetched_bytes, &Stretch::fetched_bytes},
    {&History::landed_bytes, &Stretch::landed_bytes},
    {&History::blocked_ns, &Stretch::blocked_ns},
    {&History::requests, &Stretch::requests},
    {&History::backing_requests, &Stretch::backing_requests},
});

void ForEachSeries(History& history, const auto& visit) {
  for (const auto& [series, rate] : kRates) visit(history.*series);
  for (TierHistory& tier : history.tiers) {
    visit(tier.used_bytes);
    visit(tier.dirty_bytes);
  }
}

uint64_t MeanOf(uint64_t first, Duration first_lasted, uint64_t second, Duration second_lasted) {
  const double share = Seconds(second_lasted) / Seconds(first_lasted + second_lasted);
  return std::llround(std::lerp(static_cast<double>(first), static_cast<double>(second), share));
}

void Coarsen(History& history) {
  ForEachSeries(history, [&](Series& series) {
    for (size_t at = 0; at < series.size(); at += 2) {
      const Duration second_lasted =
          std::min(history.step, history.length - (history.step * static_cast<int64_t>(at + 1)));
      series[at / 2] = at + 1 == series.size()
                           ? series[at]
                           : MeanOf(series[at], history.step, series[at + 1], second_lasted);
    }
    series.resize((series.size() + 1) / 2);
  });
  history.step *= 2;
}

// `lasted` fits in the step that the history has reached.
void Append(History& history, Duration lasted, const Stretch& stretch) {
  const Duration filled = history.length % history.step;
  const auto append = [&](Series& series, uint64_t value) {
    if (filled == Duration()) series.emplace_back();
    series.back() = MeanOf(series.back(), filled, value, lasted);
  };
  for (const auto& [series, rate] : kRates) append(history.*series, stretch.*rate);
  for (size_t tier = 0; tier < history.tiers.size(); ++tier) {
    append(history.tiers[tier].used_bytes, stretch.tiers[tier].used_bytes);
    append(history.tiers[tier].dirty_bytes, stretch.tiers[tier].dirty_bytes);
  }
  history.length += lasted;
}

// One node's history may end a moment before another's. Its last step then stands for the rest.
void AddSeries(Series& sum, const Series& more) {
  if (sum.size() < more.size()) sum.resize(more.size(), sum.empty() ? 0 : sum.back());
  for (size_t at = 0; at < sum.size() && !more.empty(); ++at) sum[at] += more[std::min(at, more.size() - 1)];
}

void AddTier(std::vector<TierHistory>& tiers, TierHistory more) {
  const auto sum = std::ranges::find(tiers, more.name, &TierHistory::name);
  if (sum == tiers.end()) {
    tiers.push_back(std::move(more));
    return;
  }
  sum->capacity_bytes += more.capacity_bytes;
  sum->peak_bytes += more.peak_bytes;
  sum->full += more.full;
  sum->squeezed += more.squeezed;
  AddSeries(sum->used_bytes, more.used_bytes);
  AddSeries(sum->dirty_bytes, more.dirty_bytes);
}

}  // namespace

void History::Extend(Duration until, const Stretch& stretch) {
  while (until > step * int64_t{kMostSteps}) Coarsen(*this);
  while (length < until) Append(*this, std::min(until - length, step - (length % step)), stretch);
}

void History::Add(History other) {
  while (step < other.step) Coarsen(*this);
  while (other.step < step) Coarsen(other);
  length = std::max(length, other.length);
  for (const auto& [series, rate] : kRates) AddSeries(this->*series, other.*series);
  for (TierHistory& tier : other.tiers) AddTier(tiers, std::move(tier));
}

}  // namespace tierfs::insight
