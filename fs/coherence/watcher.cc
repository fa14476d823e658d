#include "fs/coherence/watcher.h"

#include <fstream>

#include "base/env/thread.h"
#include "base/log.h"
#include "tiers/backing/inode_attrs.h"

namespace tierfs::fs {
namespace {

// Hints beyond this are dropped, and revalidation finds their changes.
constexpr size_t kMostHints = 16384;
// Long enough for a landing of ours to be recorded, and for `mv` to open a file whose backing it has
// unlinked.
constexpr Duration kSettleFor = std::chrono::milliseconds(100);

// The user's other programs need watches too.
size_t MostWatches() {
  constexpr size_t kShare = 8;
  size_t limit = 0;
  std::ifstream("/proc/sys/fs/inotify/max_user_watches") >> limit;
  return std::clamp<size_t>(limit / kShare, 1024, 32768);
}

}  // namespace

Watcher::Watcher(metad::Namespace& names, placement::BackingTree& tree, placement::Reconciler& reconciler,
                 KernelLink& kernel, bool enabled)
    : names_(names), tree_(tree), reconciler_(reconciler), kernel_(kernel) {
  if (!enabled) return;
  auto monitor = EventMonitor::Start(MostWatches(),
                                     {.changed =
                                          [this](uint64_t directory, const std::string& name) {
                                            if (!name.empty()) Hear({directory, name});
                                          },
                                      .overflowed = [this](uint64_t directory) { Hear({directory, {}}); }});
  LogIfFailed(monitor);
  if (!monitor) return;
  monitor_ = *std::move(monitor);
  thread_ = Thread([this] { Run(); });
}

Watcher::~Watcher() {
  monitor_.reset();
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    heard_.NotifyOne();
  }
  thread_.Join();
}

void Watcher::Watch(metad::FileId id) {
  if (!monitor_) return;
  bool is_dir = false;
  {
    metad::Txn txn(names_);
    const metad::Inode* inode = txn.Find(id);
    if (inode == nullptr || monitor_->IsWatching(id, inode->validator.ino)) return;
    is_dir = inode->is_dir();
  }
  // A failure only means no events.
  if (is_dir) {
    if (const auto dir = tree_.Dir(id)) monitor_->Watch(id, (*dir)->ProcPath());
    return;
  }
  std::ignore = tree_.WithBackingLink(id, [&](const auto& dir, const std::string& name) -> Result<> {
    monitor_->Watch(id, tiers::ProcPathOf(TRY(dir.Pin(name)).get()));
    return {};
  });
}

bool Watcher::WasQuiet(const metad::Inode& inode, Instant since) const {
  return complete() && inode.validator.device == 0 &&
         monitor_->WasQuiet(inode.id, inode.validator.ino, since);
}

void Watcher::OnChange(std::function<void(InodeId)> tell) {
  const MutexLock lock(mutex_);
  tell_ = std::move(tell);
}

void Watcher::Hear(metad::Link link) {
  if (names_.IsHidden(link.name)) return;
  const MutexLock lock(mutex_);
  if (hints_.size() >= kMostHints) return;
  hints_.push_back({std::move(link), Clock::Now()});
  if (hints_.size() == 1) heard_.NotifyOne();
}

void Watcher::Run() {
  MutexLock lock(mutex_);
  for (;;) {
    heard_.Wait(lock, [this]() REQUIRES(mutex_) { return stopping_ || !hints_.empty(); });
    if (stopping_ || heard_.WaitUntil(lock, hints_.front().heard + kSettleFor,
                                      [this]() REQUIRES(mutex_) { return stopping_; }))
      return;
    const Hint hint = std::move(hints_.front());
    hints_.pop_front();
    lock.unlock();
    Check(hint);
    lock.lock();
  }
}

void Watcher::Check(const Hint& hint) {
  const metad::Link& link = hint.link;
  metad::FileId before = metad::kNoFile;
  {
    metad::Txn txn(names_);
    const metad::Dentry dentry = link.name.empty() ? metad::Dentry() : txn.GetDentry(link);
    if (dentry.vacant()) {
      txn.OutdateWatches(link.parent, link.name);
      return;
    }
    const metad::Inode* inode = txn.Find(dentry.have);
    // Our own landings end with a look at the file, which comes after their events.
    if (inode == nullptr || inode->checked_at > hint.heard) return;
    before = dentry.want;
  }
  const Result<bool> changed = reconciler_.Refresh(link);
  if (!changed || !*changed || before == metad::kNoFile) return;
  if (const MutexLock lock(mutex_); tell_) tell_(before);
  const bool same_node = metad::Txn(names_).GetDentry(link).want == before;
  kernel_.Use([&](KernelCache& cache) {
    if (!same_node) cache.ForgetName(link.parent, link.name);
    cache.ForgetAttributes(before);
  });
}

}  // namespace tierfs::fs
