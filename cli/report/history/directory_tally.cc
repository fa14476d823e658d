#include "cli/report/history/directory_tally.h"

#include <algorithm>
#include <set>
#include <span>

#include "base/text.h"

namespace tierfs::insight {
namespace {

constexpr double kNearlyAll = 0.9;

std::string_view ParentOf(std::string_view path) {
  const size_t slash = path.rfind('/');
  return path.substr(0, slash == std::string_view::npos ? 0 : slash);
}

double PartOf(auto part, auto whole) {
  return whole > 0 ? static_cast<double>(part) / static_cast<double>(whole) : 0;
}

}  // namespace

void DirectoryTally::Add(std::string_view path, const meter::Work& work) {
  if (sums_.size() >= kCapacity) {
    const std::vector<Sums::const_iterator> ranked = Ranked();
    for (const auto idle : std::span(ranked).subspan(kCapacity / 2)) sums_.erase(idle);
  }
  for (;; path = ParentOf(path)) {
    auto sum = sums_.find(path);
    if (sum == sums_.end()) sum = sums_.emplace(path, meter::Work()).first;
    sum->second.Add(work);
    if (path.empty()) return;
  }
}

std::vector<BusyDirectory> DirectoryTally::Busiest(size_t count) const {
  std::set<std::string_view> passages;
  for (const auto& [path, work] : sums_) {
    const std::string_view parent = ParentOf(path);
    if (!parent.empty() && WeightOf(work) >= kNearlyAll * WeightOf(sums_.find(parent)->second))
      passages.insert(parent);
  }
  std::vector<BusyDirectory> busiest;
  for (const auto sum : Ranked()) {
    if (busiest.size() < count && !passages.contains(sum->first))
      busiest.push_back({.path = sum->first, .work = sum->second});
  }
  std::ranges::sort(busiest, {}, [](const BusyDirectory& it) { return Split(it.path, '/'); });
  return busiest;
}

double DirectoryTally::WeightOf(const meter::Work& work) const {
  const meter::Work& all = sums_.begin()->second;
  return PartOf(work.requests, all.requests) + PartOf(work.blocked.count(), all.blocked.count()) +
         PartOf(work.read_bytes + work.written_bytes, all.read_bytes + all.written_bytes);
}

std::vector<DirectoryTally::Sums::const_iterator> DirectoryTally::Ranked() const {
  std::vector<Sums::const_iterator> ranked;
  ranked.reserve(sums_.size());
  for (auto sum = sums_.begin(); sum != sums_.end(); ++sum) ranked.push_back(sum);
  std::ranges::stable_sort(ranked, {}, [&](auto sum) { return -WeightOf(sum->second); });
  return ranked;
}

}  // namespace tierfs::insight
