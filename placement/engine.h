#pragma once

#include "base/env/mutex.h"
#include "placement/backing_tree.h"
#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/cache/organizer.h"
#include "placement/lifecycle.h"
#include "placement/recovery/reconciler.h"
#include "placement/rules/rules.h"
#include "placement/writeback/activity.h"
#include "placement/writeback/backlog.h"
#include "placement/writeback/bundles.h"
#include "placement/writeback/name_gate.h"

namespace tierfs::placement {

// The parts of placement for one volume, each built on those before it. Starts no thread.
struct Engine {
  struct Backing {
    tiers::BackingDir root;
    dev_t device = 0;
    tiers::IoEngine io_engine = tiers::IoEngine::kPosix;
  };

  Engine(Settings chosen, Rules chosen_rules, metad::Namespace& records, const metad::Superblock& super,
         Backing backing, size_t cached_layouts);

  // How the inode is handled, by its first name. An inode that is not scratch is never told to be.
  FilePolicy PolicyFor(Txn& txn, const Inode& inode, std::vector<std::string>* rules_applied = nullptr) const;
  // Where its bytes go accordingly. Needs the layout's lock, and leaves saving it to the caller.
  void Apply(const FilePolicy& file_policy, Layout& layout);
  void SetTrigger(Txn& txn, Inode& inode, const FilePolicy& file_policy) const;

  Settings settings;
  Rules rules;
  metad::Store& store;
  metad::Namespace& names;
  metad::Layouts layouts;
  Activity activity;
  Hierarchy hierarchy;
  Traffic& traffic;
  BackingTree tree;
  NameGate name_gate;
  Backlog backlog;
  Bundles bundles;
  Allocator allocator;
  Buffer buffer;
  Reconciler reconciler;
  Lifecycle lifecycle;
  Packer packer;
  Organizer organizer;

  // Told, with no lock held, of a file whose hidden backing file is written and closed.
  std::function<void(FileId)> before_naming = [](FileId) {};
  // Likewise, of a directory that is about to get its first place.
  std::function<void(FileId)> before_making_directory = [](FileId) {};
  Condition fetched;  // With the lock of the layout whose bytes are awaited.
  // Buffers that large landings share, beyond one each.
  std::atomic<int> spare_buffers = 24;
  // Cleared when the backing directory turns out to refuse O_DIRECT writes.
  std::atomic<bool> direct_writes = true;
};

}  // namespace tierfs::placement
