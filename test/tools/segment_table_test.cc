#include "tools/simulator/segment_table.h"

#include <gtest/gtest.h>

#include <random>
#include <set>
#include <vector>

namespace tierfs::simulator {
namespace {

TEST(SegmentTable, AgreesWithAnOrderedSet) {
  for (const uint64_t places : {5, 100, 3000}) {
    std::mt19937_64 random(places);
    SegmentTable<uint64_t> table;
    std::set<uint64_t> model;
    for (int turn = 0; turn < 5000; ++turn) {
      const uint64_t index = random() % places;
      if (model.size() > 40 || model.contains(index)) {
        const uint64_t leaving = model.contains(index) ? index : *std::next(model.begin(), index % 40);
        model.erase(leaving);
        table.Erase(leaving);
      } else {
        model.insert(index);
        table.Insert(index, std::make_unique<uint64_t>(index));
      }

      const uint64_t sought = random() % places;
      ASSERT_EQ(table.Find(sought) != nullptr, model.contains(sought));
      ASSERT_EQ(table.Nearest(sought) == nullptr, model.empty());
      if (model.empty()) continue;
      const auto after = model.upper_bound(sought);
      ASSERT_EQ(*table.Nearest(sought), after == model.begin() ? *after : *std::prev(after));
      std::vector<uint64_t> all;
      table.ForEach([&](uint64_t value) { all.push_back(value); });
      ASSERT_EQ(all, std::vector(model.begin(), model.end()));
      ASSERT_EQ(table.size(), model.size());
    }
  }
}

}  // namespace
}  // namespace tierfs::simulator
