#include "fs/pipelines/pipelines.h"

#include <fcntl.h>

#include <ranges>

#include "base/system/mount_table.h"
#include "fs/core.h"
#include "fs/pipelines/stages/output_path.h"

namespace tierfs::fs {
namespace {

// What the rules make of a path. Both are empty if it has no pipeline.
struct Destination {
  bool operator==(const Destination&) const = default;

  std::string rule;
  std::string output;
};

Destination DestinationOf(std::span<const PipelineRule> rules, const std::string& path) {
  const std::optional<ChosenPipeline> chosen = ChoosePipeline(rules, path);
  if (!chosen) return {};
  const Result<std::string> output = pipeline::OutputPath(chosen->recipe.output, path);
  return {chosen->rule, output ? *output : std::string()};
}

// Where a result is once the directory `from` has become `to`.
Destination Carried(Destination destination, const std::string& from, const std::string& to) {
  if (IsWithin(destination.output, from)) destination.output.replace(0, from.size(), to);
  return destination;
}

}  // namespace

void Pipelines::NoteChange(Txn& txn, Node& node) {
  if (!enabled_) return;
  for (const metad::Link& name : std::views::reverse(node.names)) {
    if (Mark(txn, node, name)) break;
  }
  const std::lock_guard lock(mutex_);
  Owed* owed = Find(node.id);
  if (owed == nullptr) return;
  Interrupt(node.id, *owed);
  // A drain does not wait for contents that are newer than itself.
  owed->since = txn.NewId();
  owed->open = node.writers > 0;
  owed->closed_at = {};
  if (owed->open) {
    WatchPromise(node.id, *owed);
  } else {
    Queue(txn, node.id, *owed);
  }
}

// An append cannot tell that a scratch file has gone, and begins a new one. If that lands because its run was
// refused, it is still only the sequel, in this mount and in later ones.
void Pipelines::NoteOpenFlags(Txn& txn, const Node& node, int flags, bool created) {
  if ((flags & (O_APPEND | O_TRUNC)) == 0 || !Owes(node.id)) return;
  const auto says_scratch = [&](const metad::Link& name) {
    return core_.scratch.SaysScratch(txn, node, name);
  };
  if ((flags & O_TRUNC) != 0) {
    if (!created) EraseSequel(txn.batch(), node.id);
  } else if (node.scratch ? created : std::ranges::any_of(node.names, says_scratch)) {
    PutSequel(txn.batch(), node.id);
  }
}

void Pipelines::NoteClose(Txn& txn, Node& node) {
  if (!enabled_) return;
  {
    const std::lock_guard lock(mutex_);
    Owed* owed = Find(node.id);
    if (owed == nullptr) return;
    if (node.progress != Progress::kWriting || node.HasName(owed->name)) {
      Promise(txn, node.id, *owed);
      return;
    }
  }
  // These contents were never whole under the name that matched.
  Retire(txn, node);
}

void Pipelines::NoteLastWriterGone(Txn& txn, const Node& node) {
  if (!enabled_) return;
  const std::lock_guard lock(mutex_);
  if (Owed* owed = Find(node.id)) Queue(txn, node.id, *owed);
}

void Pipelines::NoteName(Txn& txn, Node& node, const metad::Link& to, const metad::Link& from) {
  if (rules_.empty()) return;
  if (node.is_dir()) NoteMoveBelow(txn, node.id, txn.PathOf(from), txn.PathOf(to));
  // Under another name it continues nothing.
  if (node.is_file() && MarkRenamed(txn, node, to) && !from.name.empty()) EraseSequel(txn.batch(), node.id);
}

bool Pipelines::Owes(NodeId id) {
  if (!enabled_) return false;
  const std::lock_guard lock(mutex_);
  return owed_.contains(id);
}

// Only files that were made through this volume count, since the others may never have been looked up.
void Pipelines::NoteMoveBelow(Txn& txn, NodeId directory, const std::string& old_path,
                              const std::string& path) {
  struct Moved {
    metad::Link name;
    NodeId id;
    std::string old_output;
  };
  std::vector<Moved> found;
  for (std::vector<std::pair<NodeId, std::string>> todo{{directory, ""}}; !todo.empty();) {
    const NodeId parent = todo.back().first;
    const std::string below = std::move(todo.back().second);
    todo.pop_back();
    const Result<> scanned =
        core_.engine.names.ForEachSlot(parent, [&](std::string_view name, const metad::Slot& slot) {
          if (slot.want == metad::kNoFile) return;
          const std::string rest = below + '/' + std::string(name);
          if (S_ISDIR(slot.type)) todo.emplace_back(slot.want, rest);
          if (!S_ISREG(slot.type) || slot.number != Txn::OwnNumber(slot.want)) return;
          const Destination old = DestinationOf(rules_, old_path + rest);
          if (Carried(old, old_path, path) != DestinationOf(rules_, path + rest))
            found.push_back({{parent, std::string(name)}, slot.want, old.output});
        });
    if (!scanned) core_.engine.store.Fail(scanned.error());
  }
  for (const auto& [name, id, old_output] : found) {
    Node* node = txn.Find(id);
    if (node == nullptr || !MarkRenamed(txn, *node, name)) continue;
    // It gets a result elsewhere, so the next file of its old path may replace the old one.
    const Result<NodeId> source = ReadSource(core_.engine.store, old_output);
    if (source && *source == name.parent) EraseSource(txn.batch(), old_output);
  }
}

bool Pipelines::MarkRenamed(Txn& txn, Node& node, const metad::Link& name) {
  if (!Mark(txn, node, name)) return false;
  // A rename may come between a close and its release.
  if (node.progress != Progress::kWriting) NoteClose(txn, node);
  return true;
}

bool Pipelines::Mark(Txn& txn, Node& node, const metad::Link& name) {
  if (!ChoosePipeline(rules_, txn.PathOf(name))) return false;
  const std::optional<PipelineOrigin> origin = ReadOrigin(core_.engine.store, node.id);
  return Mark(txn, node, name, origin ? origin->ancestors : std::vector<Ancestor>());
}

bool Pipelines::Mark(Txn& txn, Node& node, const metad::Link& name, const std::vector<Ancestor>& ancestors) {
  const std::string path = txn.PathOf(name);
  std::optional<ChosenPipeline> chosen = ChoosePipeline(rules_, path);
  // No file goes through a rule twice, so rules cannot loop.
  if (!chosen || std::ranges::count(ancestors, chosen->rule, &Ancestor::rule) != 0) return false;
  Enter(txn, node,
        {.ticket = txn.NewId(),
         .name = name,
         .path = path,
         .pipeline = *std::move(chosen),
         .ancestors = ancestors});
  return true;
}

void Pipelines::Enter(Txn& txn, Node& node, const PipelineMark& mark, metad::FileId promise) {
  PutMark(txn.batch(), node.id, mark);
  const std::lock_guard lock(mutex_);
  const auto [entry, is_new] = owed_.try_emplace(node.id, Owed{.since = mark.ticket, .promise = promise});
  Owed& owed = entry->second;
  if (is_new) ++node.opens;
  Interrupt(node.id, owed);
  owed.name = mark.name;
  owed.open = node.writers > 0;
  if (!owed.open) Queue(txn, node.id, owed);
}

void Pipelines::Retire(Txn& txn, Node& node) {
  EraseMark(txn.batch(), node.id);
  if (--node.opens == 0) core_.NoteUnused(txn, node);
  // A drain that sees the entry gone must find all that came of it.
  txn.Stage();
  const std::lock_guard lock(mutex_);
  Owed owed = std::move(owed_.extract(node.id).mapped());
  Interrupt(node.id, owed);
  lapses_.erase({owed.promise_lapses_at, node.id});
  // With no result, the wait passes on to whatever took the input's place.
  if (owed.promise != metad::kNoFile) core_.engine.backlog.MustOutlive(owed.promise, false);
  done_.notify_all();
}

Pipelines::Owed* Pipelines::Find(NodeId id) {
  const auto found = owed_.find(id);
  return found == owed_.end() ? nullptr : &found->second;
}

void Pipelines::Interrupt(NodeId id, Owed& owed) {
  ready_.erase({owed.since, id});
  if (owed.run) std::exchange(owed.run, nullptr)->called_off = true;
}

void Pipelines::Promise(Txn& txn, NodeId id, Owed& owed) {
  owed.closed_at = Clock::now();
  if (owed.promise != metad::kNoFile) return;
  owed.promise = txn.NewId();
  owed.promise_lapses_at = owed.closed_at + core_.engine.settings.publish_open_after;
  core_.engine.backlog.Promise(owed.promise);
  if (owed.open) WatchPromise(id, owed);
}

// A file that stays open, or is opened again and again, must not hold removals back for ever.
void Pipelines::WatchPromise(NodeId id, Owed& owed) {
  if (owed.promise == metad::kNoFile) return;
  lapses_.emplace(owed.promise_lapses_at, id);
  if (LapsePromises() == owed.promise_lapses_at) work_.notify_one();
}

// Returns when the next one is due.
Instant Pipelines::LapsePromises() {
  while (!lapses_.empty() && lapses_.begin()->first <= Clock::now()) {
    Owed* owed = Find(lapses_.extract(lapses_.begin()).value().second);
    if (owed != nullptr && owed->open && owed->promise != metad::kNoFile)
      core_.engine.backlog.Forget(std::exchange(owed->promise, metad::kNoFile));
  }
  return lapses_.empty() ? Instant::max() : lapses_.begin()->first;
}

void Pipelines::Queue(Txn& txn, NodeId id, Owed& owed) {
  owed.open = false;
  Promise(txn, id, owed);
  lapses_.erase({owed.promise_lapses_at, id});
  ready_.emplace(owed.since, id);
  // Behind others, it is found when they are taken.
  if (ready_.begin()->second == id) work_.notify_one();
}

}  // namespace tierfs::fs
