#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <memory>

#include "base/env/mutex.h"
#include "fs/admin/data_service.h"
#include "fs/coherence/explorer.h"
#include "fs/core_file_system.h"
#include "fs/lending/lending.h"
#include "fs/lending/local_lendable.h"
#include "fs/pipelines/pipelines.h"
#include "fs/posix/scratch.h"
#include "fs/posix/write_access.h"
#include "fs/posix/write_saver.h"
#include "fs/self_copy/self_copy.h"
#include "fs/steering/prefetching.h"
#include "fs/steering/steering.h"
#include "fs/tracing/recorder.h"
#include "fs/volume.h"
#include "placement/engine.h"
#include "placement/reading/reader.h"

namespace tierfs::fs {

using metad::FileEvent;
using metad::Inode;
using metad::Layout;
using metad::LayoutLock;
using metad::Progress;
using metad::Txn;

struct OpenFile {
  InodeId inode = 0;
  bool writes = false;
  metad::LayoutPtr layout;
  placement::FilePolicy file_policy;  // By the name that it was opened under.
  Prefetching::Subject subject;
  trace::Recorder::Row traced;  // Its name and thread, if accesses are recorded.
  bool leased = false;          // Leases counts it.
  bool was_closed = false;      // A close was taken for its last. Under the layout's lock.
};

// What the operations of FileSystem share.
struct Core {
  Core(placement::Engine& parts, const VolumeOptions& options, bool has_durable_tier, trace::Recorder* trace)
      : engine(parts),
        recorder(trace),
        tiers_can_sync(has_durable_tier),
        reader(parts),
        watcher(parts, kernel, options.watch_backing),
        beliefs(parts, watcher),
        listings(parts, beliefs, watcher),
        explorer(parts, kernel, beliefs, listings, watcher),
        write_access(parts, beliefs),
        self_copies(parts, options),
        scratch(parts, kernel, write_access) {}

  // attributes.cc
  [[nodiscard]] Entry EntryOf(Txn& txn, const Inode& inode) const;
  // ESTALE for an inode whose names a change from outside has taken, unless it is open.
  static Result<Inode*> Current(Txn& txn, InodeId id);

  // names.cc. Makes an inode under a name that is free. For a regular file the caller adds the layout.
  Result<> PrepareToMake(const metad::Link& link, mode_t type);
  Result<Inode*> MakeInode(Txn& txn, const Caller& caller, const metad::Link& link, mode_t mode);
  // Gives a NamelessFile its name in a live directory. A file that had it loses it, and is the caller's to
  // Reap.
  void NameNameless(Txn& txn, Inode& inode, const metad::Link& link, Scratch::Changed& changed);

  // contents.cc. These need the layout's lock.
  void NoteContents(Txn& txn, Inode& inode, const Layout& layout, bool set_times);
  Result<> Truncate(Layout& layout, uint64_t size);
  struct Write {
    uint64_t offset = 0;
    uint64_t old_size = 0;
    uint64_t new_bytes = 0;  // That the tiers did not hold before.
    Instant began;
    std::optional<Timestamp> at;  // Unless it was just now.
  };
  // The layout has taken a program's bytes.
  Result<> NoteWritten(const OpenFile& file, const Write& write);
  void NoteGrowth(const OpenFile& file, uint64_t bytes);

  // open_files.cc. The layout of a regular file as an open would find it: revalidated, and under its rules.
  Result<metad::LayoutPtr> CurrentLayout(InodeId id);
  // Nobody has it open any more.
  void NoteUnused(Txn& txn, Inode& inode);

  // sync.cc. Lands the files and waits.
  enum class Landed : uint8_t { kUnderAnyName, kUnderItsName };
  Result<> Land(std::vector<InodeId> files, Landed until = Landed::kUnderAnyName);

  // Makes all that has been written as durable as an fsync would.
  Result<> SyncAll();

  // write_through.cc. These take the layout's lock.
  // Lands all of the file under its real name, and waits.
  Result<> LandInFull(Layout& layout);
  // Likewise, but its attributes may follow a moment later.
  Result<> LandWrite(Layout& layout);
  // Likewise for a write that uses no tier. False for a removed file, which has nowhere to land.
  Result<bool> WriteAround(Layout& layout, uint64_t offset, Bytes bytes);

  placement::Engine& engine;
  trace::Recorder* const recorder;  // May be null.
  const bool tiers_can_sync;
  DataService* data = nullptr;  // Set before the first request.
  placement::Reader reader;
  KernelLink kernel;
  Watcher watcher;
  Beliefs beliefs;
  Listings listings;
  Explorer explorer;
  WriteAccess write_access;
  SelfCopies self_copies;
  Scratch scratch;

  Mutex mutex;  // After the namespace's lock.
  absl::flat_hash_map<OpenFile*, std::unique_ptr<OpenFile>> open_files PROTECTED_BY(mutex);
  absl::flat_hash_set<InodeId> lingering PROTECTED_BY(mutex);
  struct statvfs space PROTECTED_BY(mutex) {};
  Instant space_good_until PROTECTED_BY(mutex);

  // Last, since their threads use the rest.
  WriteSaver write_saver{engine.hierarchy, engine.names};
  Prefetching prefetching{*this};
  Pipelines pipelines{*this};
  Lending lending{engine, recorder != nullptr,
                  [this](OpenFile& file) { return std::make_unique<LocalLendable>(*this, file); }};
  Steering steering{*this};
};

}  // namespace tierfs::fs
