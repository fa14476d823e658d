#include "cluster/data/borrower.h"

#include "placement/policies/choice.h"

namespace tierfs::cluster {
namespace {

constexpr Rank kMostNeighbours = 8;
constexpr Duration kVacanciesHoldFor = std::chrono::milliseconds(50);
constexpr int kProbes = 3;

tiers::Speed InSeries(tiers::Speed link, tiers::Speed device) {
  return {link.latency_seconds + device.latency_seconds,
          1 / ((1 / link.bytes_per_second) + (1 / device.bytes_per_second))};
}

}  // namespace

Borrower::Borrower(RpcEndpoint& rpc, Holder& holder) : rpc_(rpc), holder_(holder) {
  for (Rank step = 1; step < std::min(rpc.size(), kMostNeighbours + 1); ++step)
    neighbours_.emplace_back().rank = (rpc.rank() + step) % rpc.size();
}

// The best of a few tries, since the first finds the other node napping.
void Borrower::Measure(Neighbour& neighbour) {
  const std::string probe(holder_.segment_bytes(), '\0');
  const auto seconds_for = [&](Bytes bytes) {
    Duration best = Duration::max();
    for (int probes = 0; probes < kProbes; ++probes) {
      const Instant start = Clock::Now();
      std::ignore = CallWith(rpc_, neighbour.rank, bytes, kVacancies);
      best = std::min<Duration>(best, Clock::Now() - start);
    }
    return Seconds(best);
  };
  const double latency = seconds_for({});
  const double transfer = seconds_for(probe);
  neighbour.link.Reset(
      {latency, static_cast<double>(probe.size()) / std::max(transfer - latency, transfer / 4)});
}

std::vector<Borrower::Offer> Borrower::Offers() {
  if (!asked_at_) {
    for (Neighbour& neighbour : neighbours_) Measure(neighbour);
  }
  if (!asked_at_ || Clock::Now() - *asked_at_ > kVacanciesHoldFor) {
    std::vector<Pending<std::vector<Vacancy>>> calls;
    calls.reserve(neighbours_.size());
    for (const Neighbour& neighbour : neighbours_) calls.push_back(Begin(rpc_, neighbour.rank, kVacancies));
    for (size_t at = 0; at < calls.size(); ++at) {
      const Result<std::vector<Vacancy>> answer = calls[at].Wait();
      neighbours_[at].vacancies = answer ? *answer : std::vector<Vacancy>();
    }
    asked_at_ = Clock::Now();
  }
  std::vector<Offer> offers;
  for (const Neighbour& neighbour : neighbours_) {
    for (const Vacancy& vacancy : neighbour.vacancies) {
      if (vacancy.bytes < holder_.segment_bytes()) continue;
      offers.push_back({{.capacity_bytes = vacancy.bytes,
                         .free_bytes = vacancy.bytes,
                         .read = InSeries(neighbour.link.speed(), vacancy.read),
                         .write = InSeries(neighbour.link.speed(), vacancy.write)},
                        Loan{neighbour.rank, vacancy.tier}});
    }
  }
  return offers;
}

std::optional<Borrower::Loan> Borrower::Choose(const metad::StoredPolicy& file_policy) {
  const uint64_t segment_bytes = holder_.segment_bytes();
  const metad::Moment now = placement::WallMoment();
  const placement::TierViews own = holder_.hierarchy().Views(now);
  const size_t top = std::min<size_t>(file_policy.tier, own.size() - 1);
  const placement::Policy& policy = placement::PolicyAt(file_policy.policy);
  if (own[top].free_bytes + own[top].clean_bytes + holder_.hierarchy()[top].retired_bytes >= segment_bytes ||
      rpc_.size() == 1 || file_policy.pin || policy.keeps_files_whole) {
    return std::nullopt;
  }

  std::vector<Offer> offers = (MutexLock(mutex_), Offers());
  for (size_t tier = top + 1; tier < own.size(); ++tier) offers.push_back({own[tier]});
  std::ranges::stable_sort(offers, {},
                           [&](const Offer& offer) { return offer.view.write.SecondsFor(segment_bytes); });
  offers.insert(offers.begin(), {own[top]});
  // Data moves down only within this node.
  offers.front().view.dirty_bytes = 0;
  std::vector<placement::TierView> views(offers.size());
  std::ranges::transform(offers, views.begin(), &Offer::view);
  const placement::Decision decision =
      placement::ChooseFor({.bytes = segment_bytes, .segment_bytes = segment_bytes, .dirty = true}, policy,
                           views, holder_.tree().speed.speed(), now);
  return decision.tier < offers.size() ? offers[decision.tier].loan : std::nullopt;
}

std::optional<Borrower::Loan> Borrower::Any() {
  const std::vector<Offer> offers = (MutexLock(mutex_), Offers());
  if (offers.empty()) return std::nullopt;
  return std::ranges::min(
             offers, {},
             [&](const Offer& offer) { return offer.view.write.SecondsFor(holder_.segment_bytes()); })
      .loan;
}

Result<uint64_t> Borrower::Write(Loan loan, Put put, Bytes data) {
  put.file_policy.tier = loan.tier;
  put.file_policy.pin.reset();
  const Instant start = Clock::Now();
  const Result<uint64_t> part = CallWith(rpc_, loan.rank, data, kPut, put);
  const double seconds = Seconds(Clock::Now() - start);

  const MutexLock lock(mutex_);
  Neighbour& neighbour = *std::ranges::find(neighbours_, loan.rank, &Neighbour::rank);
  for (Vacancy& vacancy : neighbour.vacancies) {
    if (!part) vacancy.bytes = 0;
    if (!part || vacancy.tier != loan.tier) continue;
    vacancy.bytes -= std::min<uint64_t>(vacancy.bytes, data.size());
    neighbour.link.Observe(data.size(),
                           std::max(seconds - vacancy.write.SecondsFor(data.size()), seconds / 4));
  }
  // Whatever is wrong there, the bytes can go elsewhere.
  if (!part) return Error{ENOSPC};
  borrowed_bytes_ += data.size();
  return *part;
}

}  // namespace tierfs::cluster
