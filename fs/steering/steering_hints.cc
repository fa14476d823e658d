#include <fmt/format.h>

#include "base/env/thread.h"
#include "base/text.h"
#include "base/units.h"
#include "fs/steering/steering.h"

namespace tierfs::fs {
namespace {

using placement::Hint;

// The kernel's release of a file can come a little after its close has returned.
constexpr Duration kLateCloseGrace = std::chrono::milliseconds(500);
constexpr size_t kLongestHint = 64;

// As ParseDuration reads it.
std::string LifetimeText(Duration lifetime) {
  const bool whole = lifetime % std::chrono::seconds(1) == Duration::zero();
  return whole ? fmt::format("{}s", lifetime / std::chrono::seconds(1))
               : fmt::format("{}ms", lifetime / std::chrono::milliseconds(1));
}

// The value as it is stored.
Result<std::string> CheckedHint(const placement::Rules& rules, Hint hint, std::string_view value) {
  if (value.size() > kLongestHint) return Error{EINVAL};
  std::string text = Lowercase(Trim(value));
  if (hint == Hint::kLifetime) {
    const Result<Duration> lifetime = ParseDuration(text);
    if (!lifetime || *lifetime < std::chrono::milliseconds(1)) return Error{EINVAL};
    return LifetimeText(*lifetime);
  }
  if (hint == Hint::kMode ? !placement::ModeNamed(text) : !rules.TierNamed(text)) return Error{EINVAL};
  return text;
}

// A descriptor keeps the mode of its open, so it would go on as if nothing had been said.
bool WritersWouldMiss(const Steering::Parts& parts, Txn& txn, const Inode& file, placement::Mode mode) {
  return file.writers > 0 && placement::FilePolicy{.mode = mode}.writes_through() &&
         parts.policies.For(txn, file).mode != mode;
}

void AwaitLateClose(const Steering::Parts& parts, InodeId id, placement::Mode mode) {
  for (const Instant deadline = Clock::Now() + kLateCloseGrace; Clock::Now() < deadline;) {
    {
      Txn txn(parts.names);
      const Inode* file = txn.Find(id);
      if (file == nullptr || !WritersWouldMiss(parts, txn, *file, mode)) return;
    }
    AboutToBlock();
    SleepFor(std::chrono::milliseconds(1));
  }
}

// EINVAL or EBUSY if the file cannot take the hint. Otherwise it is scratch by now, if the hint says so.
Result<> PrepareForHint(const Steering::Parts& parts, Txn& txn, Inode& file, Hint hint,
                        const std::string& value) {
  if (hint == Hint::kLifetime && !file.scratch) return Error{EINVAL};
  if (hint != Hint::kMode) return {};
  const placement::Mode mode = *placement::ModeNamed(value);
  if (WritersWouldMiss(parts, txn, file, mode)) return Error{EBUSY};
  return mode == placement::Mode::kScratch ? parts.scratch.Begin(txn, file) : Result<>();
}

}  // namespace

Result<std::string> Steering::ShowHint(InodeId inode, Hint hint) {
  placement::FilePolicy file_policy;
  {
    Txn txn(parts_.names);
    const Inode* found = TRY(CurrentInode(txn, inode));
    if (!found->is_file()) {
      const std::string* passed_on = placement::HintFrom(txn, inode, hint);
      return passed_on != nullptr ? Result<std::string>(*passed_on) : Error{ENODATA};
    }
    file_policy = parts_.policies.For(txn, *found);
  }
  if (hint == Hint::kMode) return std::string(placement::ModeName(file_policy.mode));
  if (hint == Hint::kTier) return parts_.hierarchy[file_policy.tier].name;
  if (hint == Hint::kLifetime) {
    if (!file_policy.lifetime || file_policy.mode != placement::Mode::kScratch) return Error{ENODATA};
    return LifetimeText(*file_policy.lifetime);
  }
  const std::string pinned_to = TRY(parts_.pins.TierOf(inode, file_policy));
  if (pinned_to.empty()) return Error{ENODATA};
  return pinned_to;
}

Result<> Steering::ChangeHint(InodeId inode, Hint hint, std::optional<std::string_view> value,
                              uint32_t node) {
  std::optional<std::string> text;
  if (value) text = TRY(CheckedHint(parts_.policies.rules(), hint, *value));
  TRY(parts_.names.store().AdmitChange());
  bool is_dir = false;
  if (Txn txn(parts_.names); TRY(CurrentInode(txn, inode))->is_dir()) {
    placement::SetHint(txn, *txn.Find(inode), hint, text);
    is_dir = true;
  }
  if (is_dir) return parts_.names.store().CommitChange();
  if (hint == Hint::kPin) return ChangePin(inode, text, node);
  if (hint == Hint::kMode && text != placement::ModeName(placement::Mode::kScratch))
    TRY(parts_.write_access.CheckNames(inode));
  if (hint == Hint::kMode && text) AwaitLateClose(parts_, inode, *placement::ModeNamed(*text));

  Scratch::Changed changed{inode};
  {
    Txn txn(parts_.names);
    Inode& file = *TRY(CurrentInode(txn, inode));
    if (file.removed()) return Error{ENOENT};
    if (text) TRY(PrepareForHint(parts_, txn, file, hint, *text));
    placement::SetHint(txn, file, hint, text);
    // A lifetime counts from here.
    if (file.scratch) txn.Edit(file).attrs.ctime = Timestamp::Now();
    if (hint == Hint::kMode) {
      for (const metad::Link& name : file.names) parts_.scratch.AtNaming(txn, file, name, false, changed);
    }
    parts_.scratch.StartClock(txn, file);
    // Its trigger may be another now.
    if (file.pending()) parts_.backlog.Changed(file);
  }
  parts_.scratch.ReapplyPolicies(changed);
  return parts_.names.store().CommitChange();
}

// The same pin as that of the command, but the loading is not waited for.
Result<> Steering::ChangePin(InodeId file, const std::optional<std::string>& tier, uint32_t node) {
  using enum StageRequest::Action;
  if (Txn txn(parts_.names);
      tier && parts_.policies.For(txn, *TRY(CurrentInode(txn, file))).mode == placement::Mode::kBypass) {
    return Error{EINVAL};
  }
  const StageOrder order{
      .inode = file, .action = tier ? kPin : kUnpin, .tier = tier.value_or(""), .loads = false};
  TRY(stager_->StageInode(order, tickets_.stopping()));
  // If it cannot be loaded now, it is pinned as it is read.
  if (tier) std::ignore = StartStaging({.inode = file, .tier = *tier, .node = node});
  return {};
}

}  // namespace tierfs::fs
