#include "fs/posix/scratch.h"

#include <algorithm>

#include "base/env/thread.h"
#include "base/log.h"
#include "placement/rules/hints.h"

namespace tierfs::fs {
namespace {

using metad::Inode;
using metad::Link;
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

Scratch::Scratch(const Parts& parts, FileEvents& events)
    : parts_(parts),
      any_rule_(AnyRuleDecides(parts_.policies.settings())),
      any_lifetime_(std::ranges::any_of(parts_.policies.settings().rules,
                                        [](const Rule& rule) { return rule.lifetime.has_value(); })) {
  events.Subscribe(std::bind_front(&Scratch::Hear, this));
}

void Scratch::Hear(Txn& txn, Inode& inode, const FileEvents::Event& event) {
  if (event.kind == Happened::kCreating) AtBirth(txn, inode, *event.name);
  if (event.kind == Happened::kUnused) StartClock(txn, inode);
  if (event.kind != Happened::kNaming) return;
  Changed changed;
  AtNaming(txn, inode, *event.name, event.displaced != nullptr && !event.displaced->scratch, changed);
  if (!changed.empty()) event.later->emplace_back([this, changed] { ReapplyPolicies(changed); });
}

void Scratch::Start() {
  const MutexLock lock(mutex_);
  started_ = true;
  if (any_lifetime_ || !timers_.empty()) thread_ = Thread([this] { Run(); });
}

Scratch::~Scratch() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    timed_.NotifyOne();
  }
  thread_.Join();
}

bool Scratch::SaysScratch(Txn& txn, const Inode& inode, const Link& name) {
  const std::string* hint = placement::HintOf(inode, Hint::kMode);
  if (hint == nullptr) hint = placement::HintFrom(txn, name.parent, Hint::kMode);
  if (hint != nullptr) {
    any_hint_ = true;
    return placement::ModeNamed(*hint) == Mode::kScratch;
  }
  return (any_rule_ ? parts_.policies.rules().For(txn.PathOf(name), inode.is_dir())
                    : parts_.policies.rules().usual())
             .mode == Mode::kScratch;
}

void Scratch::AtBirth(Txn& txn, Inode& inode, const Link& name) {
  if (inode.is_file()) placement::InheritHints(txn, inode, name.parent);
  inode.scratch = SaysScratch(txn, inode, name);
  if (!inode.scratch) EndAbove(txn, name);
}

void Scratch::AtNaming(Txn& txn, Inode& inode, const Link& name, bool displaces, Changed& changed) {
  if (inode.is_file() && (inode.scratch || !parts_.policies.rules().empty())) changed.push_back(inode.id);
  if (inode.scratch && (displaces || !SaysScratch(txn, inode, name))) End(txn, inode);
  if (!inode.scratch) EndAbove(txn, name);
  if (inode.is_dir() && (any_rule_ || any_lifetime_ || any_hint_ ||
                         placement::HintFrom(txn, name.parent, Hint::kMode) != nullptr))
    ReviewBelow(txn, inode.id, changed);
  parts_.policies.SetTrigger(txn, inode, parts_.policies.For(txn, inode));
  StartClock(txn, inode);
}

Result<> Scratch::Begin(Txn& txn, Inode& file) {
  if (file.scratch) return {};
  const bool displaces =
      file.rewritten() || file.replacing() || file.predecessor != metad::kNoFile ||
      std::ranges::any_of(file.names, [&](const Link& name) { return txn.GetDentry(name).occupied(); });
  if (file.in_backing() || file.intent || displaces || !parts_.backlog.Withdraw(file.id)) return Error{EBUSY};
  txn.Edit(file).scratch = true;
  // The directory entries have it too.
  for (const Link& name : std::vector(file.names)) {
    txn.RemoveName(file, name);
    txn.AddName(file, name);
  }
  parts_.lifecycle.Change(txn, file, 0);
  return {};
}

void Scratch::End(Txn& txn, Inode& inode) {
  if (!inode.stays()) return;
  const std::string* hint = inode.is_file() ? placement::HintOf(inode, Hint::kMode) : nullptr;
  if (hint != nullptr && placement::ModeNamed(*hint) == Mode::kScratch)
    placement::SetHint(txn, inode, Hint::kMode, std::nullopt);
  for (const Link& name : inode.names) EndAbove(txn, name);
  txn.EndScratch(inode);
  parts_.policies.SetTrigger(txn, inode, parts_.policies.For(txn, inode));
  parts_.lifecycle.Change(txn, inode, 0);
  if (!inode.is_dir() && inode.progress() != metad::Progress::kWriting) parts_.lifecycle.Deliver(txn, inode);
}

void Scratch::EndAbove(Txn& txn, const Link& name) {
  if (Inode* parent = txn.Find(name.parent)) End(txn, *parent);
}

// Within the rename's own Txn, or a crash could leave a file with a name that lands and a record that says
// not.
void Scratch::ReviewBelow(Txn& txn, InodeId directory, Changed& changed) {
  for (std::vector<InodeId> todo{directory}; !todo.empty();) {
    const InodeId parent = todo.back();
    todo.pop_back();
    std::vector<std::pair<Link, InodeId>> scratch;
    const Result<> scanned =
        parts_.names.ForEachDentry(parent, [&](std::string_view name, const metad::Dentry& dentry) {
          if (dentry.want != metad::kNoFile && S_ISDIR(dentry.type)) todo.push_back(dentry.want);
          if (dentry.scratch) scratch.emplace_back(Link{parent, std::string(name)}, dentry.want);
        });
    if (!scanned) parts_.names.store().Fail(scanned.error());
    for (const auto& [name, id] : scratch) {
      Inode* inode = txn.Find(id);
      if (inode == nullptr) continue;
      if (SaysScratch(txn, *inode, name)) {
        StartClock(txn, *inode);
        continue;
      }
      End(txn, *inode);
      if (inode->is_file()) changed.push_back(id);
    }
  }
}

void Scratch::ReapplyPolicies(const Changed& changed) {
  Changed reapplied;
  for (const InodeId id : changed) {
    const Result<metad::LayoutPtr> layout = parts_.layouts.Find(id);
    if (!layout || !*layout) continue;
    const metad::LayoutLock lock((*layout)->mutex);
    Txn txn(parts_.names);
    const metad::StoredPolicy old = (*layout)->file_policy;
    if (const Inode* inode = txn.Find(id)) parts_.policies.Apply(parts_.policies.For(txn, *inode), **layout);
    parts_.hierarchy.Save(**layout, txn);
    if ((*layout)->file_policy != old) reapplied.push_back(id);
  }
  if (!reapplied.empty()) on_new_policies(reapplied);
}

Result<> Scratch::DropAll() {
  // A file with links in several directories may empty more than one, which takes another round.
  for (bool dropped_any = true; std::exchange(dropped_any, false);) {
    const std::vector<InodeId> pending = TRY(parts_.names.PendingInodes());
    for (const InodeId id : pending) {
      // At once: one that lay in the backlog until the rest were removed would cost a turn of the flusher.
      for (const InodeId dropped : Drop(id)) {
        parts_.lifecycle.Reap(dropped);
        dropped_any = true;
      }
    }
  }
  return parts_.names.store().Commit();
}

// A directory goes with its last entry, so that a crash leaves none without its directory.
std::vector<InodeId> Scratch::Drop(InodeId id) {
  std::vector<InodeId> dropped;
  Txn txn(parts_.names);
  for (Inode* inode = txn.Find(id); inode != nullptr && inode->stays() && inode->entries == 0;) {
    Inode* parent = txn.Find(inode->lane());
    if (inode->is_dir() && parent != nullptr && parent->attrs.links > 2) --txn.Edit(*parent).attrs.links;
    for (const Link& name : std::vector(inode->names)) parts_.lifecycle.Unname(txn, *inode, name);
    dropped.push_back(inode->id);
    inode = parent;
  }
  return dropped;
}

void Scratch::StartClock(Txn& txn, const Inode& inode) {
  if (!inode.stays() || inode.is_dir()) return;
  if (!any_lifetime_ && placement::HintOf(inode, Hint::kLifetime) == nullptr) return;
  const std::optional<Duration> lifetime = parts_.policies.For(txn, inode).lifetime;
  if (!lifetime) return;
  const Timestamp now = Timestamp::Now();
  const Duration age =
      std::chrono::seconds(now.seconds - std::clamp<int64_t>(inode.attrs.ctime.seconds, 0, now.seconds)) +
      Duration(int64_t{now.nanoseconds} - inode.attrs.ctime.nanoseconds);
  const Instant due = Clock::Now() + std::min<Duration>(*lifetime, std::chrono::years(100)) - age;
  const MutexLock lock(mutex_);
  if (started_ && !thread_.started() && !stopping_) thread_ = Thread([this] { Run(); });
  timers_.erase({std::exchange(due_[inode.id], due), inode.id});
  const auto timer = timers_.emplace(due, inode.id).first;
  if (timer == timers_.begin()) timed_.NotifyOne();
}

void Scratch::Run() {
  const Result<std::vector<InodeId>> inherited = parts_.names.PendingInodes();
  for (const InodeId id : inherited ? *inherited : std::vector<InodeId>()) {
    Txn txn(parts_.names);
    if (const Inode* inode = txn.Find(id)) StartClock(txn, *inode);
  }
  MutexLock lock(mutex_);
  while (!stopping_) {
    const Instant next = timers_.empty() ? Clock::Now() + std::chrono::days(1) : timers_.begin()->first;
    if (next > Clock::Now()) {
      timed_.WaitUntil(lock, next);
      continue;
    }
    const InodeId id = timers_.extract(timers_.begin()).value().second;
    due_.erase(id);
    lock.unlock();
    Expire(id);
    lock.lock();
  }
}

void Scratch::Expire(InodeId id) {
  std::ignore = parts_.write_access.CheckNames(id);  // For NoteNewTimes.
  std::vector<Link> names;
  {
    Txn txn(parts_.names);
    Inode* inode = txn.Find(id);
    // The last close starts the clock again.
    if (inode == nullptr || inode->opens > 0) return;
    // It may have been changed, renamed or flushed since.
    StartClock(txn, *inode);
    {
      const MutexLock lock(mutex_);
      const auto due = due_.find(id);
      if (due == due_.end() || due->second > Clock::Now()) return;
    }
    names = inode->names;
    for (const Link& name : names) {
      parts_.lifecycle.Unname(txn, *inode, name);
      Inode& parent = *txn.Find(name.parent);
      parent.attrs.mtime = parent.attrs.ctime = Timestamp::Now();
      parts_.write_access.NoteNewTimes(txn, parent);
    }
  }
  parts_.lifecycle.Reap(id);
  LogIfFailed(parts_.names.store().Commit());
  parts_.kernel.Use([&](KernelCache& cache) {
    for (const Link& name : names) cache.ForgetName(name.parent, name.name);
  });
}

}  // namespace tierfs::fs
