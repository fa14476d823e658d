#include "prefetch/read_plans.h"

#include <algorithm>

#include "base/bytes.h"

namespace tierfs::prefetch {
namespace {

// Reads beyond the window are the reader's, and no stranger's, if they follow the plan at least this closely.
constexpr uint64_t kMostStepsAmongWitnesses = 256;

// Bounds the number of steps in a window.
constexpr uint64_t kLeastStepRoom = 16 * kKiB;

}  // namespace

Result<> ReadPlans::Add(PlanId id, FileId file, std::span<const Range> ranges, Instant now) {
  uint64_t count = 0;
  for (const Range range : ranges) {
    if (range.empty()) continue;
    const uint64_t segments = ((range.end - 1) / segment_bytes_) - (range.begin / segment_bytes_) + 1;
    count = std::min<uint64_t>(count + segments, kMostSteps + 1);
  }
  if (count == 0) return {};
  TRY(MakeRoom(id, count));

  Plan& plan = plans_[id];
  for (Range rest : ranges) {
    while (!rest.empty()) {
      const Range part = rest.Within({0, RoundDown(rest.begin, segment_bytes_) + segment_bytes_});
      const auto bytes = static_cast<uint32_t>(part.size());
      unread_.emplace(file, part.begin, id, plan.end());
      plan.steps.push_back({file, part.begin, bytes, bytes});
      longest_step_bytes_ = std::max(longest_step_bytes_, part.size());
      rest.begin = part.end;
    }
  }
  steps_ += count;
  plan.unread_steps += count;
  plan.moved = now;
  plan.resting = false;
  return {};
}

// Nobody tells us when a program has ended, so plans that seem to be over make way.
Result<> ReadPlans::MakeRoom(PlanId id, uint64_t steps) {
  const auto fits = [&] {
    return steps_ + steps <= kMostSteps && (plans_.size() < kMostPlans || plans_.contains(id));
  };
  while (!fits()) {
    const auto over = std::ranges::find_if(plans_, [&](const auto& item) {
      return item.second.unread_steps == 0 || (item.second.resting && item.first != id);
    });
    if (over == plans_.end() || steps > kMostSteps) return Error{ENOBUFS};
    Withdraw(over->first);
  }
  return {};
}

void ReadPlans::Withdraw(PlanId id) {
  const auto found = plans_.find(id);
  if (found == plans_.end()) return;
  while (!found->second.steps.empty()) PassFirst(id, found->second);
  plans_.erase(found);
  if (plans_.empty()) longest_step_bytes_ = 0;
}

bool ReadPlans::NoteRead(FileId file, Range range, Instant now) {
  absl::btree_map<PlanId, uint64_t> earliest;
  const uint64_t from = std::max(RoundDown(range.begin, segment_bytes_),
                                 range.begin - std::min(range.begin, longest_step_bytes_));
  for (auto found = unread_.lower_bound({file, from, 0, 0}); found != unread_.end();) {
    const auto [its_file, begin, id, position] = *found;
    if (its_file != file || begin >= range.end) break;
    Plan& plan = plans_.at(id);
    if (const Range read = range.Within({begin, begin + plan.at(position).bytes}); !read.empty()) {
      Consume(id, plan, position, read.size());
      uint64_t& least = earliest.try_emplace(id, position).first->second;
      least = std::min(least, position);
    }
    // Where the plan has these bytes again, that is another read.
    found = unread_.upper_bound({file, begin, id, UINT64_MAX});
  }
  for (const auto& [id, position] : earliest) {
    Plan& plan = plans_.at(id);
    plan.moved = now;
    plan.resting = false;
    plan.crowded_until.reset();
    Follow(id, plan, position);
  }
  return !earliest.empty();
}

void ReadPlans::Consume(PlanId id, Plan& plan, uint64_t position, uint64_t bytes) {
  Step& step = plan.at(position);
  if (step.unread_bytes == 0) return;
  step.unread_bytes -= std::min<uint64_t>(step.unread_bytes, bytes);
  if (step.unread_bytes > 0) return;
  unread_.erase({step.file, step.begin, id, position});
  --plan.unread_steps;
  plan.ahead_bytes -= step.room_bytes;
}

void ReadPlans::Follow(PlanId id, Plan& plan, uint64_t position) {
  if (std::ranges::count(plan.seen, position) != 0) return;
  if (plan.seen.size() == kWitnesses) plan.seen.erase(plan.seen.begin());
  plan.seen.push_back(position);
  if (plan.seen.size() < kWitnesses) return;
  const auto [least, most] = std::ranges::minmax(plan.seen);
  const bool in_step = std::ranges::is_sorted(plan.seen) && most - least <= kMostStepsAmongWitnesses;
  if (least > plan.next && !in_step) return;
  while (plan.first < least) PassFirst(id, plan);
}

void ReadPlans::PassFirst(PlanId id, Plan& plan) {
  Unstart(plan, plan.first);
  Consume(id, plan, plan.first, segment_bytes_);
  plan.steps.pop_front();
  plan.next = std::max(plan.next, ++plan.first);
  --steps_;
}

void ReadPlans::Charge(Plan& plan, Step& step, uint64_t room_bytes) {
  if (step.unread_bytes > 0) plan.ahead_bytes += room_bytes - step.room_bytes;
  step.room_bytes = room_bytes;
}

void ReadPlans::Unstart(Plan& plan, uint64_t position) {
  Step& step = plan.at(position);
  if (step.room_bytes == 0) return;
  LetGo(step.file, step.begin);
  Charge(plan, step, 0);
}

void ReadPlans::LetGo(FileId file, uint64_t offset) {
  const auto need = needs_.find({file, offset / segment_bytes_});
  if (--need->second > 0) return;
  unneeded_.push_back(need->first);
  needs_.erase(need);
}

Instant ReadPlans::Age(Instant now) {
  Instant again = Instant::max();
  std::vector<PlanId> over;
  for (auto& [id, plan] : plans_) {
    if (plan.crowded_until && *plan.crowded_until <= now) plan.crowded_until.reset();
    if (!plan.resting && now >= plan.moved + kRestAfter) {
      for (uint64_t position = plan.first; position < plan.end(); ++position) Unstart(plan, position);
      plan.next = plan.first;
      plan.resting = true;
    }
    if (plan.resting && (plan.unread_steps == 0 || now >= plan.moved + kForgetAfter)) {
      over.push_back(id);
    } else {
      again = std::min(again,
                       plan.crowded_until.value_or(plan.moved + (plan.resting ? kForgetAfter : kRestAfter)));
    }
  }
  for (const PlanId id : over) Withdraw(id);
  return again;
}

ReadPlans::Plans::iterator ReadPlans::Neediest(uint64_t window_bytes) {
  auto neediest = plans_.end();
  uint64_t readers = 0;
  for (auto item = plans_.begin(); item != plans_.end(); ++item) {
    Plan& plan = item->second;
    if (plan.resting || plan.unread_steps == 0) continue;
    ++readers;
    while (plan.next < plan.end() &&
           (plan.at(plan.next).room_bytes > 0 || plan.at(plan.next).unread_bytes == 0))
      ++plan.next;
    if (plan.next == plan.end() || plan.crowded_until) continue;
    if (neediest == plans_.end() || plan.ahead_bytes < neediest->second.ahead_bytes) neediest = item;
  }
  const bool full = neediest != plans_.end() && neediest->second.ahead_bytes * readers >= window_bytes;
  return full ? plans_.end() : neediest;
}

std::optional<ReadPlans::Fetch> ReadPlans::Start(uint64_t window_bytes) {
  const auto neediest = Neediest(window_bytes);
  if (neediest == plans_.end()) return std::nullopt;
  Plan& plan = neediest->second;
  Step& step = plan.at(plan.next);
  Charge(plan, step, segment_bytes_);
  needs_[{step.file, step.begin / segment_bytes_}] += 2;
  return Fetch{step.file, {step.begin, step.begin + step.bytes}, neediest->first, plan.next++};
}

void ReadPlans::Finish(const Fetch& fetch, std::optional<uint64_t> room_bytes, Instant now) {
  LetGo(fetch.file, fetch.range.begin);
  const auto found = plans_.find(fetch.plan);
  if (found == plans_.end()) return;
  Plan& plan = found->second;
  if (fetch.position < plan.first || fetch.position >= plan.end()) return;
  if (Step& step = plan.at(fetch.position); room_bytes) {
    if (step.room_bytes > 0) Charge(plan, step, std::max(*room_bytes, kLeastStepRoom));
    return;
  }
  Unstart(plan, fetch.position);
  plan.next = std::min(plan.next, fetch.position);
  plan.crowded_until = now + kRetryAfter;
}

std::vector<ReadPlans::SegmentKey> ReadPlans::TakeUnneeded() {
  std::erase_if(unneeded_, [this](const SegmentKey& key) { return Needs(key); });
  return std::exchange(unneeded_, {});
}

bool ReadPlans::Expects(FileId file) const {
  const auto step = unread_.lower_bound({file, 0, 0, 0});
  return step != unread_.end() && std::get<0>(*step) == file;
}

}  // namespace tierfs::prefetch
