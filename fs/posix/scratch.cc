#include "fs/posix/scratch.h"

#include <algorithm>

#include "base/log.h"
#include "placement/rules/hints.h"

namespace tierfs::fs {
namespace {

using metad::Link;
using metad::Node;
using metad::Txn;
using placement::Hint;
using placement::Mode;
using placement::Rule;

bool AnyRuleDecides(const placement::Settings& settings) {
  const bool usual = settings.mode == Mode::kScratch;
  return std::ranges::any_of(
      settings.rules, [&](const Rule& rule) { return rule.mode && (*rule.mode == Mode::kScratch) != usual; });
}

}  // namespace

Scratch::Scratch(placement::Engine& engine, KernelLink& kernel, WriteAccess& write_access)
    : engine_(engine),
      kernel_(kernel),
      write_access_(write_access),
      any_rule_(AnyRuleDecides(engine.settings)),
      any_lifetime_(std::ranges::any_of(engine.settings.rules,
                                        [](const Rule& rule) { return rule.lifetime.has_value(); })) {}

void Scratch::Start() {
  const std::lock_guard lock(mutex_);
  started_ = true;
  if (any_lifetime_ || !timers_.empty()) thread_ = std::thread([this] { Run(); });
}

Scratch::~Scratch() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    timed_.notify_one();
  }
  if (thread_.joinable()) thread_.join();
}

bool Scratch::SaysScratch(Txn& txn, const Node& node, const Link& name) {
  const std::string* hint = placement::HintOf(node, Hint::kMode);
  if (hint == nullptr) hint = placement::HintFrom(txn, name.parent, Hint::kMode);
  if (hint != nullptr) {
    any_hint_ = true;
    return placement::ModeNamed(*hint) == Mode::kScratch;
  }
  return (any_rule_ ? engine_.rules.For(txn.PathOf(name), node.is_dir()) : engine_.rules.usual()).mode ==
         Mode::kScratch;
}

void Scratch::AtBirth(Txn& txn, Node& node, const Link& name) {
  if (node.is_file()) placement::InheritHints(txn, node, name.parent);
  node.scratch = SaysScratch(txn, node, name);
  if (!node.scratch) EndAbove(txn, name);
}

void Scratch::AtNaming(Txn& txn, Node& node, const Link& name, bool displaces, Changed& changed) {
  if (node.is_file() && (node.scratch || !engine_.rules.empty())) changed.push_back(node.id);
  if (node.scratch && (displaces || !SaysScratch(txn, node, name))) End(txn, node);
  if (!node.scratch) EndAbove(txn, name);
  if (node.is_dir() && (any_rule_ || any_lifetime_ || any_hint_ ||
                        placement::HintFrom(txn, name.parent, Hint::kMode) != nullptr))
    ReviewBelow(txn, node.id, changed);
  engine_.SetTrigger(txn, node, engine_.Treat(txn, node));
  StartClock(txn, node);
}

Result<> Scratch::Begin(Txn& txn, Node& file) {
  if (file.scratch) return {};
  const bool displaces =
      file.rewritten || file.replacing || file.predecessor != metad::kNoFile ||
      std::ranges::any_of(file.names, [&](const Link& name) { return txn.GetSlot(name).occupied(); });
  if (file.placed() || file.intent || displaces || !engine_.backlog.Withdraw(file.id)) return Error{EBUSY};
  txn.Edit(file).scratch = true;
  // The slots have it too.
  for (const Link& name : std::vector(file.names)) {
    txn.RemoveName(file, name);
    txn.AddName(file, name);
  }
  engine_.lifecycle.Change(txn, file, 0);
  return {};
}

void Scratch::End(Txn& txn, Node& node) {
  if (!node.stays()) return;
  const std::string* hint = node.is_file() ? placement::HintOf(node, Hint::kMode) : nullptr;
  if (hint != nullptr && placement::ModeNamed(*hint) == Mode::kScratch)
    placement::SetHint(txn, node, Hint::kMode, std::nullopt);
  for (const Link& name : node.names) EndAbove(txn, name);
  txn.EndScratch(node);
  engine_.SetTrigger(txn, node, engine_.Treat(txn, node));
  engine_.lifecycle.Change(txn, node, 0);
  if (!node.is_dir() && node.progress != metad::Progress::kWriting) engine_.lifecycle.Deliver(txn, node);
}

void Scratch::EndAbove(Txn& txn, const Link& name) {
  if (Node* parent = txn.Find(name.parent)) End(txn, *parent);
}

// Within the rename's own Txn, or a crash could leave a file with a name that lands and a record that says
// not.
void Scratch::ReviewBelow(Txn& txn, NodeId directory, Changed& changed) {
  for (std::vector<NodeId> todo{directory}; !todo.empty();) {
    const NodeId parent = todo.back();
    todo.pop_back();
    std::vector<std::pair<Link, NodeId>> scratch;
    const Result<> scanned =
        engine_.names.ForEachSlot(parent, [&](std::string_view name, const metad::Slot& slot) {
          if (slot.want != metad::kNoFile && S_ISDIR(slot.type)) todo.push_back(slot.want);
          if (slot.scratch) scratch.emplace_back(Link{parent, std::string(name)}, slot.want);
        });
    if (!scanned) engine_.store.Fail(scanned.error());
    for (const auto& [name, id] : scratch) {
      Node* node = txn.Find(id);
      if (node == nullptr) continue;
      if (SaysScratch(txn, *node, name)) {
        StartClock(txn, *node);
        continue;
      }
      End(txn, *node);
      if (node->is_file()) changed.push_back(id);
    }
  }
}

void Scratch::Retreat(const Changed& changed) {
  for (const NodeId id : changed) {
    const Result<metad::LayoutPtr> layout = engine_.layouts.Find(id);
    if (!layout || !*layout) continue;
    const metad::LayoutLock lock((*layout)->mutex);
    Txn txn(engine_.names);
    if (const Node* node = txn.Find(id)) engine_.Apply(engine_.Treat(txn, *node), **layout);
    engine_.hierarchy.Save(**layout, txn);
  }
}

Result<> Scratch::DropAll() {
  // A file with links in several directories may empty more than one, which takes another round.
  for (bool dropped_any = true; std::exchange(dropped_any, false);) {
    const std::vector<NodeId> pending = TRY(engine_.names.PendingNodes());
    for (const NodeId id : pending) {
      // At once: one that lay in the backlog until the rest were removed would cost a turn of the flusher.
      for (const NodeId dropped : Drop(id)) {
        engine_.lifecycle.Reap(dropped);
        dropped_any = true;
      }
    }
  }
  return engine_.store.Commit();
}

// A directory goes with its last entry, so that a crash leaves none without its directory.
std::vector<NodeId> Scratch::Drop(NodeId id) {
  std::vector<NodeId> dropped;
  Txn txn(engine_.names);
  for (Node* node = txn.Find(id); node != nullptr && node->stays() && node->entries == 0;) {
    Node* parent = txn.Find(node->lane());
    if (node->is_dir() && parent != nullptr && parent->attrs.links > 2) --txn.Edit(*parent).attrs.links;
    for (const Link& name : std::vector(node->names)) engine_.lifecycle.Unname(txn, *node, name);
    dropped.push_back(node->id);
    node = parent;
  }
  return dropped;
}

void Scratch::StartClock(Txn& txn, const Node& node) {
  if (!node.stays() || node.is_dir()) return;
  if (!any_lifetime_ && placement::HintOf(node, Hint::kLifetime) == nullptr) return;
  const std::optional<Duration> lifetime = engine_.Treat(txn, node).lifetime;
  if (!lifetime) return;
  const Timestamp now = Timestamp::Now();
  const Duration age =
      std::chrono::seconds(now.seconds - std::clamp<int64_t>(node.attrs.ctime.seconds, 0, now.seconds)) +
      Duration(int64_t{now.nanoseconds} - node.attrs.ctime.nanoseconds);
  const Instant due = Clock::now() + std::min<Duration>(*lifetime, std::chrono::years(100)) - age;
  const std::lock_guard lock(mutex_);
  if (started_ && !thread_.joinable() && !stopping_) thread_ = std::thread([this] { Run(); });
  timers_.erase({std::exchange(due_[node.id], due), node.id});
  const auto timer = timers_.emplace(due, node.id).first;
  if (timer == timers_.begin()) timed_.notify_one();
}

void Scratch::Run() {
  const Result<std::vector<NodeId>> inherited = engine_.names.PendingNodes();
  for (const NodeId id : inherited ? *inherited : std::vector<NodeId>()) {
    Txn txn(engine_.names);
    if (const Node* node = txn.Find(id)) StartClock(txn, *node);
  }
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    const Instant next = timers_.empty() ? Clock::now() + std::chrono::days(1) : timers_.begin()->first;
    if (next > Clock::now()) {
      timed_.wait_until(lock, next);
      continue;
    }
    const NodeId id = timers_.extract(timers_.begin()).value().second;
    due_.erase(id);
    lock.unlock();
    Expire(id);
    lock.lock();
  }
}

void Scratch::Expire(NodeId id) {
  std::ignore = write_access_.CheckNames(id);  // For NoteNewTimes.
  std::vector<Link> names;
  {
    Txn txn(engine_.names);
    Node* node = txn.Find(id);
    // The last close starts the clock again.
    if (node == nullptr || node->opens > 0) return;
    // It may have been changed, renamed or flushed since.
    StartClock(txn, *node);
    {
      const std::lock_guard lock(mutex_);
      const auto due = due_.find(id);
      if (due == due_.end() || due->second > Clock::now()) return;
    }
    names = node->names;
    for (const Link& name : names) {
      engine_.lifecycle.Unname(txn, *node, name);
      Node& parent = *txn.Find(name.parent);
      parent.attrs.mtime = parent.attrs.ctime = Timestamp::Now();
      write_access_.NoteNewTimes(txn, parent);
    }
  }
  engine_.lifecycle.Reap(id);
  LogIfFailed(engine_.store.Commit());
  kernel_.Use([&](KernelCache& cache) {
    for (const Link& name : names) cache.ForgetName(name.parent, name.name);
  });
}

}  // namespace tierfs::fs
