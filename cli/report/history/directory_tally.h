#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "cli/report/history/record.h"

namespace tierfs::insight {

// Sums work by directory, each with all that is below it. When the table is full, the idler half is
// forgotten. What was counted for those stays in the directories above them.
class DirectoryTally {
 public:
  static constexpr size_t kCapacity = 2048;

  // `path` is relative to the mount, and empty for its top.
  void Add(std::string_view path, const meter::Work& work);
  // The top and the busiest below it, each before those that it holds. One that has little besides a single
  // subdirectory is left out.
  [[nodiscard]] std::vector<BusyDirectory> Busiest(size_t count) const;
  [[nodiscard]] size_t size() const { return sums_.size(); }

 private:
  using Sums = std::map<std::string, meter::Work, std::less<>>;

  // Its shares of the whole mount's requests, bytes and time, added up.
  [[nodiscard]] double WeightOf(const meter::Work& work) const;
  // The busiest first, and each after those above it.
  [[nodiscard]] std::vector<Sums::const_iterator> Ranked() const;

  Sums sums_;
};

}  // namespace tierfs::insight
