#include "fs/pipelines/pipelines.h"

#include <fcntl.h>

#include <ranges>

#include "base/system/mount_table.h"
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

void Pipelines::Hear(Txn& txn, Inode& inode, const FileEvents::Event& event) {
  using enum Happened;
  if (event.kind == kOpenedForWriting || event.kind == kChanged) NoteChange(txn, inode);
  if (event.kind == kOpenedForWriting) NoteOpenFlags(txn, inode, event.flags, event.created);
  if (event.kind == kClosing) NoteClose(txn, inode);
  if (event.kind == kNamed) NoteName(txn, inode, *event.name, event.old_name);
  if (event.kind != kLastWriterGone) return;
  const MutexLock lock(mutex_);
  if (Owed* owed = Find(inode.id)) Queue(txn, inode.id, *owed);
}

void Pipelines::NoteChange(Txn& txn, Inode& inode) {
  for (const metad::Link& name : std::views::reverse(inode.names)) {
    if (Mark(txn, inode, name)) break;
  }
  const MutexLock lock(mutex_);
  Owed* owed = Find(inode.id);
  if (owed == nullptr) return;
  Interrupt(inode.id, *owed);
  // A drain does not wait for contents that are newer than itself.
  owed->since = txn.NewId();
  owed->open = inode.writers > 0;
  owed->closed_at = {};
  if (owed->open) {
    WatchPlaceholder(inode.id, *owed);
  } else {
    Queue(txn, inode.id, *owed);
  }
}

// An append cannot tell that a scratch file has gone, and begins a new one. If that lands because its run was
// refused, it is still only the sequel, in this mount and in later ones.
void Pipelines::NoteOpenFlags(Txn& txn, const Inode& inode, int flags, bool created) {
  if ((flags & (O_APPEND | O_TRUNC)) == 0 || !inode.awaited) return;
  const auto says_scratch = [&](const metad::Link& name) {
    return parts_.scratch.SaysScratch(txn, inode, name);
  };
  if ((flags & O_TRUNC) != 0) {
    if (!created) EraseSequel(txn.batch(), inode.id);
  } else if (inode.scratch ? created : std::ranges::any_of(inode.names, says_scratch)) {
    PutSequel(txn.batch(), inode.id);
  }
}

void Pipelines::NoteClose(Txn& txn, Inode& inode) {
  {
    const MutexLock lock(mutex_);
    Owed* owed = Find(inode.id);
    if (owed == nullptr) return;
    if (inode.progress() != Progress::kWriting || inode.HasName(owed->name)) {
      AddPlaceholder(txn, inode.id, *owed);
      return;
    }
  }
  // These contents were never whole under the name that matched.
  Retire(txn, inode);
}

void Pipelines::NoteName(Txn& txn, Inode& inode, const metad::Link& to, const metad::Link* from) {
  if (rules_.empty()) return;
  if (inode.is_dir()) NoteMoveBelow(txn, inode.id, txn.PathOf(*from), txn.PathOf(to));
  // Under another name it continues nothing.
  if (inode.is_file() && MarkRenamed(txn, inode, to) && from != nullptr) EraseSequel(txn.batch(), inode.id);
}

// Only files that were made through this volume count, since the others may never have been looked up.
void Pipelines::NoteMoveBelow(Txn& txn, InodeId directory, const std::string& old_path,
                              const std::string& path) {
  struct Moved {
    metad::Link name;
    InodeId id;
    std::string old_output;
  };
  std::vector<Moved> found;
  for (std::vector<std::pair<InodeId, std::string>> todo{{directory, ""}}; !todo.empty();) {
    const InodeId parent = todo.back().first;
    const std::string below = std::move(todo.back().second);
    todo.pop_back();
    const Result<> scanned =
        parts_.names.ForEachDentry(parent, [&](std::string_view name, const metad::Dentry& dentry) {
          if (dentry.want == metad::kNoFile) return;
          const std::string rest = below + '/' + std::string(name);
          if (S_ISDIR(dentry.type)) todo.emplace_back(dentry.want, rest);
          if (!S_ISREG(dentry.type) || dentry.number != Txn::OwnNumber(dentry.want)) return;
          const Destination old = DestinationOf(rules_, old_path + rest);
          if (Carried(old, old_path, path) != DestinationOf(rules_, path + rest))
            found.push_back({{parent, std::string(name)}, dentry.want, old.output});
        });
    if (!scanned) parts_.names.store().Fail(scanned.error());
  }
  for (const auto& [name, id, old_output] : found) {
    Inode* inode = txn.Find(id);
    if (inode == nullptr || !MarkRenamed(txn, *inode, name)) continue;
    // It gets a result elsewhere, so the next file of its old path may replace the old one.
    const Result<InodeId> source = ReadSource(parts_.names.store(), old_output);
    if (source && *source == name.parent) EraseSource(txn.batch(), old_output);
  }
}

bool Pipelines::MarkRenamed(Txn& txn, Inode& inode, const metad::Link& name) {
  if (!Mark(txn, inode, name)) return false;
  // A rename may come between a close and its release.
  if (inode.progress() != Progress::kWriting) NoteClose(txn, inode);
  return true;
}

bool Pipelines::Mark(Txn& txn, Inode& inode, const metad::Link& name) {
  if (!ChoosePipeline(rules_, txn.PathOf(name))) return false;
  const std::optional<PipelineOrigin> origin = ReadOrigin(parts_.names.store(), inode.id);
  return Mark(txn, inode, name, origin ? origin->ancestors : std::vector<Ancestor>());
}

bool Pipelines::Mark(Txn& txn, Inode& inode, const metad::Link& name,
                     const std::vector<Ancestor>& ancestors) {
  const std::string path = txn.PathOf(name);
  std::optional<ChosenPipeline> chosen = ChoosePipeline(rules_, path);
  // No file goes through a rule twice, so rules cannot loop.
  if (!chosen || std::ranges::count(ancestors, chosen->rule, &Ancestor::rule) != 0) return false;
  Enter(txn, inode,
        {.ticket = txn.NewId(),
         .name = name,
         .path = path,
         .pipeline = *std::move(chosen),
         .ancestors = ancestors});
  return true;
}

void Pipelines::Enter(Txn& txn, Inode& inode, const PipelineMark& mark, metad::FileId placeholder) {
  PutMark(txn.batch(), inode.id, mark);
  const MutexLock lock(mutex_);
  const auto [entry, is_new] =
      owed_.try_emplace(inode.id, Owed{.since = mark.ticket, .placeholder = placeholder});
  Owed& owed = entry->second;
  if (is_new) ++inode.opens;
  inode.awaited = true;
  Interrupt(inode.id, owed);
  owed.name = mark.name;
  owed.open = inode.writers > 0;
  if (!owed.open) Queue(txn, inode.id, owed);
}

void Pipelines::Retire(Txn& txn, Inode& inode) {
  EraseMark(txn.batch(), inode.id);
  inode.awaited = false;
  if (--inode.opens == 0) parts_.changes.NoteUnused(txn, inode);
  // A drain that sees the entry gone must find all that came of it.
  txn.Stage();
  const MutexLock lock(mutex_);
  Owed owed = std::move(owed_.extract(inode.id).mapped());
  Interrupt(inode.id, owed);
  lapses_.erase({owed.placeholder_lapses_at, inode.id});
  // With no result, the wait passes on to whatever took the input's place.
  if (owed.placeholder != metad::kNoFile) parts_.backlog.MustOutlive(owed.placeholder, false);
  done_.NotifyAll();
}

Pipelines::Owed* Pipelines::Find(InodeId id) {
  const auto found = owed_.find(id);
  return found == owed_.end() ? nullptr : &found->second;
}

void Pipelines::Interrupt(InodeId id, Owed& owed) {
  ready_.erase({owed.since, id});
  if (owed.run) std::exchange(owed.run, nullptr)->called_off = true;
}

void Pipelines::AddPlaceholder(Txn& txn, InodeId id, Owed& owed) {
  owed.closed_at = Clock::Now();
  if (owed.placeholder != metad::kNoFile) return;
  owed.placeholder = txn.NewId();
  owed.placeholder_lapses_at = owed.closed_at + parts_.settings.publish_open_after;
  parts_.backlog.AddPlaceholder(owed.placeholder);
  if (owed.open) WatchPlaceholder(id, owed);
}

// A file that stays open, or is opened again and again, must not hold removals back for ever.
void Pipelines::WatchPlaceholder(InodeId id, Owed& owed) {
  if (owed.placeholder == metad::kNoFile) return;
  lapses_.emplace(owed.placeholder_lapses_at, id);
  if (LapsePlaceholders() == owed.placeholder_lapses_at) work_.NotifyOne();
}

// Returns when the next one is due.
Instant Pipelines::LapsePlaceholders() {
  while (!lapses_.empty() && lapses_.begin()->first <= Clock::Now()) {
    Owed* owed = Find(lapses_.extract(lapses_.begin()).value().second);
    if (owed != nullptr && owed->open && owed->placeholder != metad::kNoFile)
      parts_.backlog.Forget(std::exchange(owed->placeholder, metad::kNoFile));
  }
  return lapses_.empty() ? Instant::max() : lapses_.begin()->first;
}

void Pipelines::Queue(Txn& txn, InodeId id, Owed& owed) {
  owed.open = false;
  AddPlaceholder(txn, id, owed);
  lapses_.erase({owed.placeholder_lapses_at, id});
  ready_.emplace(owed.since, id);
  // Behind others, it is found when they are taken.
  if (ready_.begin()->second == id) work_.NotifyOne();
}

}  // namespace tierfs::fs
