#include "placement/writeback/ledger.h"

#include <algorithm>
#include <ranges>

namespace tierfs::placement {
namespace {

Seq FirstOf(const absl::btree_map<Seq, metad::FileId>& debts, metad::FileId except) {
  for (const auto& [seq, file] : debts) {
    if (file != except) return seq;
  }
  return kNeverSeq;
}

std::pair<Seq, metad::FileId> LastOf(const absl::btree_map<Seq, metad::FileId>& debts) {
  if (debts.empty()) return {};
  return *debts.rbegin();
}

}  // namespace

void Ledger::Owe(FileId file) {
  const Seq seq = Tick();
  next_debts_.try_emplace(file, seq);
  if (!debts_.contains(file)) AddDebt(file, seq);
  Unpark(file);
}

void Ledger::BeginLanding(FileId file) { next_debts_.erase(file); }

void Ledger::Pay(FileId file) {
  // The stand-in's own removal is no sign that removals pile up.
  if (StandsIn(file)) round_ = Tick();
  DropDebt(file);
  if (const auto next = next_debts_.find(file); next != next_debts_.end()) AddDebt(file, next->second);
}

void Ledger::AddDebt(FileId file, Seq seq) {
  debts_[file] = seq;
  active_[seq] = file;
  if (seq < last_deletion_) ++heirs_;
}

void Ledger::DropDebt(FileId file) {
  const auto debt = debts_.find(file);
  if (debt == debts_.end()) return;
  if (stand_ins_.erase(file) == 0 && debt->second < last_deletion_) --heirs_;
  active_.erase(debt->second);
  parked_.erase(debt->second);
  debts_.erase(debt);
}

void Ledger::Park(FileId file) {
  if (active_.erase(DebtOf(file)) != 0) parked_[DebtOf(file)] = file;
}

void Ledger::Unpark(FileId file) {
  if (parked_.erase(DebtOf(file)) != 0) active_[DebtOf(file)] = file;
}

void Ledger::NoteDeletion(Seq debt, Instant now) {
  if (heirs_ == 0) round_ = Tick();
  if (heirs_ == 0 || !stand_ins_.empty()) round_at_ = now;
  if (heirs_ > 0 && debt > std::max(last_deletion_, frozen_)) return;
  last_deletion_ = Tick();
  heirs_ = debts_.size() - stand_ins_.size();
}

void Ledger::PassOn(FileId file, Instant now) {
  Seq begin = DebtOf(file);
  if (begin != kNeverSeq) NoteDeletion(begin, now);
  DropDebt(file);
  next_debts_.erase(file);
  if (holds_by_barrier_.empty() || Stretched(holds_by_barrier_.rbegin()->first) <= begin) return;
  while (!stretches_.empty() && stretches_.rbegin()->second > begin) {
    const auto last = std::prev(stretches_.end());
    begin = std::min(begin, last->first);
    stretches_.erase(last);
  }
  stretches_[begin] = Tick();
}

void Ledger::Transfer(FileId from, FileId to) {
  const Seq seq = DebtOf(from);
  DropDebt(from);
  next_debts_.erase(from);
  if (seq == kNeverSeq) return;
  DropDebt(to);
  AddDebt(to, seq);
}

bool Ledger::IsTimeToFreeze(Seq newest_debt, Instant now) const {
  // Each removal that waits keeps a file that is of no use in the backing directory.
  const bool piling_up = !behind() && !removers_.empty() && removers_.rbegin()->first > round_;
  constexpr int kSoonerIfPilingUp = 5;
  // A tree that is merely being removed brings no new debts.
  return heirs_ > 0 && stand_ins_.empty() && newest_debt > round_ &&
         now - round_at_ >= pass_on_for_ / (piling_up ? kSoonerIfPilingUp : 1);
}

bool Ledger::MustLand(FileId file, Instant now) {
  const Seq debt = DebtOf(file);
  if (debt == kNeverSeq) return false;
  const auto [newest_debt, newest] = std::max(LastOf(active_), LastOf(parked_));
  if (newest == file || StandsIn(newest)) return false;
  if (debt > frozen_ && IsTimeToFreeze(newest_debt, now)) {
    frozen_ = round_ = Tick();
    round_at_ = now;
  }
  if (debt > frozen_) return false;
  NoteDeletion(debt, now);
  return true;
}

void Ledger::StandIn(FileId file) {
  next_debts_.erase(file);
  if (stand_ins_.insert(file).second) --heirs_;
}

void Ledger::Spare(FileId file, Instant now) {
  if (!StandsIn(file)) return;
  PassOn(file, now);
  spared_.insert(file);
}

Seq Ledger::DebtOf(FileId file) const {
  const auto debt = debts_.find(file);
  return debt == debts_.end() ? kNeverSeq : debt->second;
}

void Ledger::Hold(FileId file) {
  Unhold(file);
  holds_by_barrier_.emplace(holds_[file] = Tick(), file);
}

void Ledger::Unhold(FileId file) {
  if (const auto held = holds_.extract(file)) holds_by_barrier_.erase({held.mapped(), file});
}

Seq Ledger::BarrierOf(FileId file) const {
  const auto held = holds_.find(file);
  return held == holds_.end() ? 0 : held->second;
}

Seq Ledger::Stretched(Seq barrier) const {
  const auto after = stretches_.lower_bound(barrier);
  return after == stretches_.begin() ? barrier : std::max(barrier, std::prev(after)->second);
}

bool Ledger::Passes(Seq barrier, Seq first_debt) const {
  return barrier <= released_ || Stretched(barrier) <= first_debt;
}

Seq Ledger::FirstActiveDebt(FileId except) const { return FirstOf(active_, except); }

Seq Ledger::FirstDebt(FileId except) const {
  return std::min(FirstOf(active_, except), FirstOf(parked_, except));
}

void Ledger::Queue(FileId file, Turn turn) {
  Leave(file);
  turns_[file] = turn;
  (turn.replaces ? replacers_ : removers_).emplace(turn.barrier, file);
}

bool Ledger::MayReplace(FileId file, Seq barrier) {
  Park(file);
  Queue(file, {.barrier = barrier, .replaces = true});
  const bool may = replacers_.begin()->second == file && Passes(barrier, FirstActiveDebt(file));
  turns_[file].called = may;
  return may;
}

bool Ledger::MayRemove(FileId file, Seq barrier) {
  Leave(file);
  if (Passes(barrier, FirstDebt(metad::kNoFile))) return true;
  Queue(file, {.barrier = barrier});
  return false;
}

void Ledger::Leave(FileId file) {
  const auto turn = turns_.find(file);
  if (turn == turns_.end()) return;
  (turn->second.replaces ? replacers_ : removers_).erase({turn->second.barrier, file});
  turns_.erase(turn);
}

void Ledger::Forget(FileId file) {
  DropDebt(file);
  next_debts_.erase(file);
  spared_.erase(file);
  Unhold(file);
  Leave(file);
}

std::vector<metad::FileId> Ledger::Due() {
  std::vector<FileId> due;
  // All that their debts would have passed on to has landed.
  if (heirs_ == 0) due.assign(stand_ins_.begin(), stand_ins_.end());
  for (const FileId file : due) {
    DropDebt(file);
    spared_.insert(file);
  }

  const Seq first_debt = FirstDebt(metad::kNoFile);
  while (!removers_.empty() && Passes(removers_.begin()->first, first_debt)) {
    due.push_back(removers_.begin()->second);
    Leave(due.back());
  }
  if (!replacers_.empty()) {
    const auto [barrier, file] = *replacers_.begin();
    if (Passes(barrier, FirstActiveDebt(file)) && !std::exchange(turns_[file].called, true))
      due.push_back(file);
  }

  Seq needed = awaited_;
  for (const Ranked* queue : {&replacers_, &removers_}) {
    if (!queue->empty()) needed = std::max(needed, Stretched(queue->rbegin()->first));
  }
  for (auto debt = active_.lower_bound(awaited_); debt != active_.end() && debt->first < needed; ++debt) {
    due.push_back(debt->second);
  }
  awaited_ = needed;

  while (!stretches_.empty() && stretches_.begin()->second <= first_debt)
    stretches_.erase(stretches_.begin());
  return due;
}

bool Ledger::TurnIsComing(FileId file, Seq first_moving_debt) const {
  const Turn& turn = turns_.at(file);
  return Stretched(turn.barrier) > first_moving_debt ||
         Passes(turn.barrier, turn.replaces ? FirstActiveDebt(file) : FirstDebt(metad::kNoFile));
}

std::vector<metad::FileId> Ledger::HeldBehind(Seq debt) const {
  std::vector<FileId> held;
  for (const auto& [barrier, file] : std::views::reverse(holds_by_barrier_)) {
    if (Passes(barrier, debt)) break;
    held.push_back(file);
  }
  return held;
}

}  // namespace tierfs::placement
