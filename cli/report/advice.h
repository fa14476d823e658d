#pragma once

#include <string>
#include <vector>

#include "cli/report/history/subject.h"

namespace tierfs::insight {

// Whole sentences. What is to be typed stands between backticks.
struct Advice {
  enum class Weight : uint8_t { kTrouble, kCost, kRemark };

  Weight weight = Weight::kCost;
  std::string finding;
  std::string remedy;
};

// What the figures suggest, the weightiest first. Never empty.
std::vector<Advice> Advise(const Subject& subject);

}  // namespace tierfs::insight
