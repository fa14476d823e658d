#include "fs/steering/steering.h"

#include <absl/cleanup/cleanup.h>
#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "base/units.h"
#include "fs/admin/locations.h"

namespace tierfs::fs {
namespace {

// Rises only when a name changes its meaning.
constexpr std::string_view kSteeringVersion = "1";
// The plan of those who set user.tierfs.next. The library's are numbered by thread.
constexpr uint64_t kShellsPlan = 0;
constexpr Duration kLongestWait = std::chrono::seconds(1);

// Bad input is the program's affair, and is kept out of the log.
Result<uint64_t> SteeringNumber(std::string_view text) {
  const Result<uint64_t> number = ParseSize(text);
  return number ? number : Error{EINVAL};
}

// Work may fail with the backing directory's word for it, which must not be one that means something else.
Error Unmistakable(Error error) {
  for (const int code : {ENODATA, EOPNOTSUPP, ENODEV, ENOTCONN, ECONNABORTED, ETIMEDOUT, EAGAIN, ERANGE}) {
    if (error.code == code) error.code = EIO;
  }
  return error;
}

std::optional<StageRequest::Action> StagingNamed(std::string_view name) {
  using enum StageRequest::Action;
  for (const auto& [word, action] : {std::pair{"prefetch", kPrefetch}, std::pair{"evict", kEvict},
                                     std::pair{"pin", kPin}, std::pair{"unpin", kUnpin}}) {
    if (name == word) return action;
  }
  return std::nullopt;
}

Result<bool> AwaitTicket(Tickets& tickets, uint64_t ticket, Duration patience) {
  const Result<bool> done = tickets.Await(ticket, patience);
  return done ? done : Unmistakable(done.error());
}

}  // namespace

Result<std::string> Steering::Get(InodeId inode, std::string_view name, uint32_t node) {
  const std::vector<std::string_view> all = Split(name, ':');
  const std::string_view verb = all.front();
  const Words words = Words(all).subspan(1);
  const std::string done = "done";
  if (name == "version") return std::string(kSteeringVersion);
  if (name == "sync") {
    TRY(CollectWrites(kRootInode));
    if (const Result<> synced = parts_.syncs.SyncAll(); !synced) return Unmistakable(synced.error());
    return done;
  }
  if (verb == "start") return std::to_string(TRY(Start(inode, words, node)));
  if (verb == "do") {
    if (TRY(AwaitTicket(tickets_, TRY(Start(inode, words, node)), std::chrono::years(1)))) return done;
    return Error{EAGAIN};
  }
  if (verb == "wait" && words.size() == 2) {
    const uint64_t milliseconds =
        std::min<uint64_t>(TRY(SteeringNumber(words[1])), kLongestWait / std::chrono::milliseconds(1));
    const uint64_t ticket = TRY(SteeringNumber(words[0]));
    return TRY(AwaitTicket(tickets_, ticket, std::chrono::milliseconds(milliseconds))) ? done : "running";
  }

  if (const std::optional<placement::Hint> hint = placement::HintNamed(name)) return ShowHint(inode, *hint);
  if (verb == "where" && words.size() <= 1) return Where(inode, words);
  if (verb == "next" && words.size() == 2) {
    const uint64_t plan = TRY(SteeringNumber(words[0]));
    if (Announce(inode, node, plan, words[1])) return done;
    // The file may be longer than we know. Finding out costs it its cached pages.
    TRY(CollectWrites(inode));
    TRY(Announce(inode, node, plan, words[1]));
    return done;
  }
  if (verb == "withdraw" && words.size() == 1) {
    TRY(data_->Withdraw(node, TRY(SteeringNumber(words[0]))));
    return done;
  }
  return Error{EINVAL};
}

Result<> Steering::Set(InodeId inode, std::string_view name, std::optional<std::string_view> value,
                       uint32_t node) {
  if (const std::optional<placement::Hint> hint = placement::HintNamed(name))
    return ChangeHint(inode, *hint, value, node);
  if (name != "next") return Error{EINVAL};
  return value ? Announce(inode, node, kShellsPlan, *value) : data_->Withdraw(node, kShellsPlan);
}

Result<> Steering::CollectWrites(InodeId inode) {
  std::optional<std::vector<InodeId>> files;
  if (Txn txn(parts_.names); !TRY(CurrentInode(txn, inode))->is_dir()) {
    if (txn.Find(inode)->writers == 0) return {};
    files = {inode};
  }
  // Each holds one of the threads that serve the mount, and the writes need another.
  if (!collectors_.try_acquire()) return Error{EAGAIN};
  const absl::Cleanup release = [this] { collectors_.release(); };
  AboutToBlock();
  return data_->CollectWrites(files);
}

Result<metad::Range> Steering::RangeIn(InodeId inode, std::string_view text) {
  const std::vector<std::string_view> parts = Split(text, '+');
  if (parts.size() != 2) return Error{EINVAL};
  const uint64_t offset = TRY(SteeringNumber(parts[0]));
  const uint64_t length = TRY(SteeringNumber(parts[1]));
  if (offset == 0 && length == 0) return metad::Range::From(0);
  Txn txn(parts_.names);
  const Inode* file = TRY(CurrentInode(txn, inode));
  if (!file->is_file()) return Error{EISDIR};
  if (offset >= file->attrs.size) return Error{EINVAL};
  return length == 0 ? metad::Range::From(offset) : metad::Range{offset, offset + length};
}

Result<std::string> Steering::Where(InodeId inode, Words words) {
  if (Txn txn(parts_.names); !TRY(CurrentInode(txn, inode))->is_file()) return Error{EISDIR};
  TRY(CollectWrites(inode));
  metad::Range range = words.empty() ? metad::Range::From(0) : TRY(RangeIn(inode, words[0]));
  FoundFile file{inode};
  if (Txn txn(parts_.names); const Inode* found = txn.Find(inode)) file.size = found->attrs.size;
  range = range.Within({0, file.size});
  const std::vector<Holdings> nodes = TRY(data_->Visit({.range = range}, {&file, 1}));
  const Holding sum = SumOf(nodes, 0);
  uint64_t pinned = 0;
  std::string tiers;
  for (size_t tier = 0; const std::string& name : TierNamesOf(nodes)) {
    pinned += sum.tiers[tier].pinned_bytes;
    tiers += fmt::format(" tier.{}={}", name, sum.tiers[tier++].bytes);
  }
  return fmt::format("size={} dirty={} pinned={}{}", range.size(), sum.dirty_bytes, pinned, tiers);
}

Result<> Steering::Announce(InodeId inode, uint32_t node, uint64_t plan, std::string_view ranges) {
  uint64_t size = 0;
  {
    Txn txn(parts_.names);
    const Inode* file = TRY(CurrentInode(txn, inode));
    if (!file->is_file()) return Error{EISDIR};
    size = file->attrs.size;
  }
  std::string list(ranges);
  std::ranges::replace(list, '\n', ',');
  std::vector<metad::Range> order;
  for (const std::string_view text : Split(list, ',')) {
    if (!Trim(text).empty()) order.push_back(TRY(RangeIn(inode, text)).Within({0, size}));
  }
  if (order.empty()) return Error{EINVAL};
  return data_->Announce(node, plan, inode, order);
}

// The words are ACTION[:RANGE[:TIER]].
Result<uint64_t> Steering::Start(InodeId inode, Words words, uint32_t node) {
  using enum StageRequest::Action;
  if (words.empty() || words.size() > 3) return Error{EINVAL};
  const std::optional<StageRequest::Action> action = StagingNamed(words[0]);
  if (!action && words[0] != "flush") return Error{EINVAL};
  const std::string tier = words.size() == 3 ? Lowercase(words[2]) : "";
  if (!tier.empty() && ((action != kPrefetch && action != kPin) || !parts_.policies.rules().TierNamed(tier)))
    return Error{EINVAL};

  const std::string_view asked = words.size() >= 2 ? words[1] : "0+0";
  // That costs the file its cached pages, and a prefetch needs it only to learn that the file has grown.
  if (action != kPrefetch || !RangeIn(inode, asked)) TRY(CollectWrites(inode));
  const metad::Range range = TRY(RangeIn(inode, asked));
  if (action)
    return StartStaging({.inode = inode, .action = *action, .range = range, .tier = tier, .node = node});
  // Now, and not when the work begins: by then the program may be halfway through writing the file again.
  TRY(flushes_->DeclareWhole(inode));
  return tickets_.Start(Tickets::Lane::kLanding,
                        [this, inode] { return flushes_->Land(inode, tickets_.stopping()); });
}

Result<uint64_t> Steering::StartStaging(const StageOrder& order) {
  using enum StageRequest::Action;
  const bool loads = order.action == kPrefetch || order.action == kPin;
  const auto work = [this, order]() -> Result<> {
    Result<> landed = order.action == kEvict ? flushes_->Land(order.inode, tickets_.stopping()) : Result<>();
    // The input of a failed pipeline has landed, which is all that an eviction needs.
    if (!landed && landed.code() != Flushes::kPipelineFailed) return landed;
    return stager_->StageInode(order, tickets_.stopping());
  };
  return tickets_.Start(loads ? Tickets::Lane::kLoading : Tickets::Lane::kLanding, work);
}

}  // namespace tierfs::fs
