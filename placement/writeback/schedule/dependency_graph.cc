#include "placement/writeback/schedule/dependency_graph.h"

#include <algorithm>
#include <ranges>

namespace tierfs::placement {
namespace {

Seq FirstOf(const absl::btree_map<Seq, metad::FileId>& dependencies, metad::FileId except) {
  for (const auto& [seq, file] : dependencies) {
    if (file != except) return seq;
  }
  return kNeverSeq;
}

std::pair<Seq, metad::FileId> LastOf(const absl::btree_map<Seq, metad::FileId>& dependencies) {
  if (dependencies.empty()) return {};
  return *dependencies.rbegin();
}

}  // namespace

void DependencyGraph::Declare(FileId file) {
  const Seq seq = Tick();
  next_dependencies_.try_emplace(file, seq);
  if (!dependencies_.contains(file)) AddDependency(file, seq);
  Unpark(file);
}

void DependencyGraph::BeginLanding(FileId file) { next_dependencies_.erase(file); }

void DependencyGraph::Satisfy(FileId file) {
  // The stand-in's own removal is no sign that removals pile up.
  if (StandsIn(file)) round_ = Tick();
  DropDependency(file);
  if (const auto next = next_dependencies_.find(file); next != next_dependencies_.end())
    AddDependency(file, next->second);
}

void DependencyGraph::AddDependency(FileId file, Seq seq) {
  dependencies_[file] = seq;
  active_[seq] = file;
  if (seq < last_deletion_) ++heirs_;
}

void DependencyGraph::DropDependency(FileId file) {
  const auto dependency = dependencies_.find(file);
  if (dependency == dependencies_.end()) return;
  if (stand_ins_.erase(file) == 0 && dependency->second < last_deletion_) --heirs_;
  active_.erase(dependency->second);
  parked_.erase(dependency->second);
  dependencies_.erase(dependency);
}

void DependencyGraph::Park(FileId file) {
  if (active_.erase(DependencyOf(file)) != 0) parked_[DependencyOf(file)] = file;
}

void DependencyGraph::Unpark(FileId file) {
  if (parked_.erase(DependencyOf(file)) != 0) active_[DependencyOf(file)] = file;
}

void DependencyGraph::NoteDeletion(Seq dependency, Instant now) {
  if (heirs_ == 0) round_ = Tick();
  if (heirs_ == 0 || !stand_ins_.empty()) round_at_ = now;
  if (heirs_ > 0 && dependency > std::max(last_deletion_, frozen_)) return;
  last_deletion_ = Tick();
  heirs_ = dependencies_.size() - stand_ins_.size();
}

void DependencyGraph::PassOn(FileId file, Instant now) {
  Seq begin = DependencyOf(file);
  if (begin != kNeverSeq) NoteDeletion(begin, now);
  DropDependency(file);
  next_dependencies_.erase(file);
  if (by_barrier_.empty() || Stretched(by_barrier_.rbegin()->first) <= begin) return;
  while (!stretches_.empty() && stretches_.rbegin()->second > begin) {
    const auto last = std::prev(stretches_.end());
    begin = std::min(begin, last->first);
    stretches_.erase(last);
  }
  stretches_[begin] = Tick();
}

void DependencyGraph::Transfer(FileId from, FileId to) {
  const Seq seq = DependencyOf(from);
  DropDependency(from);
  next_dependencies_.erase(from);
  if (seq == kNeverSeq) return;
  DropDependency(to);
  AddDependency(to, seq);
}

bool DependencyGraph::IsTimeToFreeze(Seq newest_dependency, Instant now) const {
  // Each removal that waits keeps a file that is of no use in the backing directory.
  const bool piling_up = !behind() && !removers_.empty() && removers_.rbegin()->first > round_;
  constexpr int kSoonerIfPilingUp = 5;
  // A tree that is merely being removed brings no new dependencies.
  return heirs_ > 0 && stand_ins_.empty() && newest_dependency > round_ &&
         now - round_at_ >= pass_on_for_ / (piling_up ? kSoonerIfPilingUp : 1);
}

bool DependencyGraph::MustLand(FileId file, Instant now) {
  const Seq dependency = DependencyOf(file);
  if (dependency == kNeverSeq) return false;
  const auto [newest_dependency, newest] = std::max(LastOf(active_), LastOf(parked_));
  if (newest == file || StandsIn(newest)) return false;
  if (dependency > frozen_ && IsTimeToFreeze(newest_dependency, now)) {
    frozen_ = round_ = Tick();
    round_at_ = now;
  }
  if (dependency > frozen_) return false;
  NoteDeletion(dependency, now);
  return true;
}

void DependencyGraph::StandIn(FileId file) {
  next_dependencies_.erase(file);
  if (stand_ins_.insert(file).second) --heirs_;
}

void DependencyGraph::Spare(FileId file, Instant now) {
  if (!StandsIn(file)) return;
  PassOn(file, now);
  spared_.insert(file);
}

Seq DependencyGraph::DependencyOf(FileId file) const {
  const auto dependency = dependencies_.find(file);
  return dependency == dependencies_.end() ? kNeverSeq : dependency->second;
}

void DependencyGraph::SetBarrier(FileId file) {
  DropBarrier(file);
  by_barrier_.emplace(barriers_[file] = Tick(), file);
}

void DependencyGraph::DropBarrier(FileId file) {
  if (const auto held = barriers_.extract(file)) by_barrier_.erase({held.mapped(), file});
}

Seq DependencyGraph::BarrierOf(FileId file) const {
  const auto held = barriers_.find(file);
  return held == barriers_.end() ? 0 : held->second;
}

Seq DependencyGraph::Stretched(Seq barrier) const {
  const auto after = stretches_.lower_bound(barrier);
  return after == stretches_.begin() ? barrier : std::max(barrier, std::prev(after)->second);
}

bool DependencyGraph::Passes(Seq barrier, Seq first_dependency) const {
  return barrier <= released_ || Stretched(barrier) <= first_dependency;
}

Seq DependencyGraph::FirstActiveDependency(FileId except) const { return FirstOf(active_, except); }

Seq DependencyGraph::FirstDependency(FileId except) const {
  return std::min(FirstOf(active_, except), FirstOf(parked_, except));
}

void DependencyGraph::Queue(FileId file, Turn turn) {
  Leave(file);
  turns_[file] = turn;
  (turn.replaces ? replacers_ : removers_).emplace(turn.barrier, file);
}

bool DependencyGraph::MayReplace(FileId file, Seq barrier) {
  Park(file);
  Queue(file, {.barrier = barrier, .replaces = true});
  const bool may = replacers_.begin()->second == file && Passes(barrier, FirstActiveDependency(file));
  turns_[file].called = may;
  return may;
}

bool DependencyGraph::MayRemove(FileId file, Seq barrier) {
  Leave(file);
  if (Passes(barrier, FirstDependency(metad::kNoFile))) return true;
  Queue(file, {.barrier = barrier});
  return false;
}

void DependencyGraph::Leave(FileId file) {
  const auto turn = turns_.find(file);
  if (turn == turns_.end()) return;
  (turn->second.replaces ? replacers_ : removers_).erase({turn->second.barrier, file});
  turns_.erase(turn);
}

void DependencyGraph::Forget(FileId file) {
  DropDependency(file);
  next_dependencies_.erase(file);
  spared_.erase(file);
  DropBarrier(file);
  Leave(file);
}

std::vector<metad::FileId> DependencyGraph::Due() {
  std::vector<FileId> due;
  // All that their dependencies would have passed on to has landed.
  if (heirs_ == 0) due.assign(stand_ins_.begin(), stand_ins_.end());
  for (const FileId file : due) {
    DropDependency(file);
    spared_.insert(file);
  }

  const Seq first_dependency = FirstDependency(metad::kNoFile);
  while (!removers_.empty() && Passes(removers_.begin()->first, first_dependency)) {
    due.push_back(removers_.begin()->second);
    Leave(due.back());
  }
  if (!replacers_.empty()) {
    const auto [barrier, file] = *replacers_.begin();
    if (Passes(barrier, FirstActiveDependency(file)) && !std::exchange(turns_[file].called, true))
      due.push_back(file);
  }

  Seq needed = awaited_;
  for (const Ranked* queue : {&replacers_, &removers_}) {
    if (!queue->empty()) needed = std::max(needed, Stretched(queue->rbegin()->first));
  }
  for (auto dependency = active_.lower_bound(awaited_);
       dependency != active_.end() && dependency->first < needed; ++dependency) {
    due.push_back(dependency->second);
  }
  awaited_ = needed;

  while (!stretches_.empty() && stretches_.begin()->second <= first_dependency)
    stretches_.erase(stretches_.begin());
  return due;
}

bool DependencyGraph::TurnIsComing(FileId file, Seq first_moving) const {
  const Turn& turn = turns_.at(file);
  return Stretched(turn.barrier) > first_moving ||
         Passes(turn.barrier, turn.replaces ? FirstActiveDependency(file) : FirstDependency(metad::kNoFile));
}

std::vector<metad::FileId> DependencyGraph::HeldBehind(Seq dependency) const {
  std::vector<FileId> held;
  for (const auto& [barrier, file] : std::views::reverse(by_barrier_)) {
    if (Passes(barrier, dependency)) break;
    held.push_back(file);
  }
  return held;
}

}  // namespace tierfs::placement
