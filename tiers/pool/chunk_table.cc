#include "tiers/pool/chunk_table.h"

#include <algorithm>

namespace tierfs::tiers {
namespace {

std::optional<uint64_t> TakeLowest(absl::btree_set<uint64_t>& indexes) {
  if (indexes.empty()) return std::nullopt;
  return indexes.extract(indexes.begin()).value();
}

}  // namespace

ChunkTable::Chunk& ChunkTable::operator[](uint64_t index) {
  if (index >= chunks_.size()) chunks_.resize(index + 1);
  return chunks_[index];
}

uint64_t ChunkTable::FirstVacant() {
  while (none_vacant_below_ < chunks_.size() && !chunks_[none_vacant_below_].vacant) ++none_vacant_below_;
  return none_vacant_below_;
}

void ChunkTable::Occupy(uint64_t index) {
  (*this)[index].vacant = false;
  ++occupied_;
}

void ChunkTable::Vacate(uint64_t index) {
  chunks_[index] = {};
  --occupied_;
  none_vacant_below_ = std::min(none_vacant_below_, index);
}

void ChunkTable::MakeIdle(uint64_t index) { (chunks_[index].warm ? warm_idle_ : cold_idle_).insert(index); }

std::optional<uint64_t> ChunkTable::TakeBestIdle() {
  return TakeLowest(warm_idle_.empty() ? cold_idle_ : warm_idle_);
}

std::optional<uint64_t> ChunkTable::TakeWorstIdle() {
  absl::btree_set<uint64_t>& idle = cold_idle_.empty() ? warm_idle_ : cold_idle_;
  if (idle.empty()) return std::nullopt;
  return idle.extract(std::prev(idle.end())).value();
}

std::optional<uint64_t> ChunkTable::TakeColdIdle() { return TakeLowest(cold_idle_); }

bool ChunkTable::TakeIdle(uint64_t index) { return warm_idle_.erase(index) + cold_idle_.erase(index) > 0; }

}  // namespace tierfs::tiers
