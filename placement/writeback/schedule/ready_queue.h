#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <deque>
#include <optional>

#include "metad/namespace/inode.h"
#include "placement/writeback/schedule/dependency_graph.h"

namespace tierfs::placement {

// Hands out files oldest first within a directory, and directories in turn: the kernel lets only one name
// of a directory change at a time, so speed comes from working in many. But with too many, their records
// and descriptors leave the caches between two files, and each pass over them makes RocksDB rewrite its
// tables. So a directory stays among the first for many turns. Its first few come from a rotation of their
// own, which has every other turn, so that a small flush does not wait for a long backlog.
class ReadyQueue {
 public:
  using FileId = metad::FileId;
  struct Item {
    FileId lane = 0;
    Seq since = 0;
    FileId file = 0;
  };

  // A lane for files that someone waits for. It goes to the front of the new ones.
  static constexpr FileId kFastLane = UINT64_MAX;
  static constexpr FileId kStandInLane = UINT64_MAX - 1;

  explicit ReadyQueue(unsigned most_per_lane) : most_per_lane_(most_per_lane) {}

  void Push(const Item& item) {
    if (lanes_[item.lane].waiting.emplace(item.since, item.file).second) ++size_;
    Offer(item.lane);
  }

  // Every item that comes out counts against its lane until Done.
  std::optional<Item> Pop() {
    if (!can_pop()) return std::nullopt;
    newcomers_turn_ = regulars_.empty() || (!newcomers_turn_ && !newcomers_.empty());
    std::deque<FileId>& rotation = newcomers_turn_ ? newcomers_ : regulars_;
    const FileId key = rotation.front();
    rotation.pop_front();
    Lane& lane = lanes_[key];
    const auto [since, file] = *lane.waiting.begin();
    lane.waiting.erase(lane.waiting.begin());
    --size_;
    ++lane.running;
    ++lane.turns;
    lane.offered = false;
    Offer(key);
    return Item{key, since, file};
  }

  void Done(FileId key) {
    Lane& lane = lanes_[key];
    if (--lane.running == 0 && lane.waiting.empty()) {
      lanes_.erase(key);
    } else {
      Offer(key);
    }
  }

  [[nodiscard]] size_t size() const { return size_; }
  [[nodiscard]] bool can_pop() const { return !newcomers_.empty() || !regulars_.empty(); }

 private:
  static constexpr size_t kLanesAtOnce = 32;
  static constexpr unsigned kFirstTurns = 64;
  static constexpr unsigned kTurnsInARow = 2048;

  struct Lane {
    absl::btree_set<std::pair<Seq, FileId>> waiting;
    unsigned running = 0;
    unsigned turns = 0;
    bool offered = false;
  };

  void Offer(FileId key) {
    Lane& lane = lanes_[key];
    if (lane.offered || lane.waiting.empty() || lane.running >= most_per_lane_) return;
    lane.offered = true;
    if (key == kFastLane) {
      newcomers_.push_front(key);
      return;
    }
    std::deque<FileId>& rotation = lane.turns < kFirstTurns ? newcomers_ : regulars_;
    const bool queues_up = lane.turns == 0 || lane.turns % kTurnsInARow == kFirstTurns;
    const bool stays = !queues_up && rotation.size() > kLanesAtOnce;
    rotation.insert(stays ? rotation.begin() + kLanesAtOnce : rotation.end(), key);
  }

  unsigned most_per_lane_;
  absl::flat_hash_map<FileId, Lane> lanes_;
  std::deque<FileId> newcomers_;
  std::deque<FileId> regulars_;
  bool newcomers_turn_ = false;
  size_t size_ = 0;
};

}  // namespace tierfs::placement
