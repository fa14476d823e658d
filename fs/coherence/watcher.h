#pragma once

#include <absl/container/flat_hash_set.h>

#include <deque>

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "fs/coherence/event_monitor.h"
#include "fs/coherence/kernel_link.h"
#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/recovery/reconciler.h"

namespace tierfs::fs {

// Acts on inotify's hints, so that a change on this node shows sooner than revalidation would show it. Where
// only this node can change the backing directory, its silence also spares a look.
class Watcher {
 public:
  Watcher(metad::Namespace& names, placement::BackingTree& tree, placement::Reconciler& reconciler,
          KernelLink& kernel, bool enabled);
  ~Watcher();

  // The inode is about to be looked at or into. May wait.
  void Watch(metad::FileId id);
  // Whether it hears of all changes to what it watches.
  [[nodiscard]] bool complete() const { return monitor_ && tree_.private_to_node(); }
  // Whether nothing has changed the inode, or its entries, since then. Never waits.
  [[nodiscard]] bool WasQuiet(const metad::Inode& inode, Instant since) const;
  // `tell` gets each inode that turns out to have changed, and must not wait. Replacing it waits for a call.
  void OnChange(std::function<void(InodeId)> tell);

 private:
  struct Hint {
    metad::Link link;  // With no name: anything in the directory.
    Instant heard;
  };

  void Hear(metad::Link link);
  void Run();
  void Check(const Hint& hint);

  metad::Namespace& names_;
  placement::BackingTree& tree_;
  placement::Reconciler& reconciler_;
  KernelLink& kernel_;
  Mutex mutex_;
  Condition heard_;
  std::deque<Hint> hints_ PROTECTED_BY(mutex_);
  std::function<void(InodeId)> tell_ PROTECTED_BY(mutex_);
  bool stopping_ PROTECTED_BY(mutex_) = false;
  Thread thread_;
  std::unique_ptr<EventMonitor> monitor_;
};

}  // namespace tierfs::fs
