#pragma once

#include <functional>
#include <map>

#include "fs/volume.h"
#include "placement/backing_tree.h"
#include "placement/cache/hierarchy.h"

namespace tierfs::fs {

class ProblemList {
 public:
  explicit ProblemList(VolumeStatus& status) : status_(status) {}

  // `describe` is called only if there is room.
  void Add(Problem::Kind kind, const std::function<metad::Notice()>& describe) {
    ++status_.problem_count;
    if (counts_[kind]++ >= kMostProblemsOfAKind) return;
    metad::Notice notice = describe();
    status_.problems.push_back({kind, std::move(notice.path), std::move(notice.message)});
  }

 private:
  static constexpr size_t kMostProblemsOfAKind = 1000;

  VolumeStatus& status_;
  std::map<Problem::Kind, size_t> counts_;
};

// Fills in what one node's tiers hold and what has passed through them.
void AddTiers(placement::Hierarchy& hierarchy, placement::BackingTree& tree, VolumeStatus& status,
              ProblemList& problems);

}  // namespace tierfs::fs
