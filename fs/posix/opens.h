#pragma once

#include "fs/client/open_file.h"
#include "fs/coherence/explorer.h"
#include "fs/coherence/kernel_link.h"
#include "fs/file_system.h"
#include "fs/lending/lending.h"
#include "fs/posix/changes.h"
#include "fs/posix/entries.h"
#include "fs/posix/file_events.h"
#include "fs/posix/naming.h"
#include "fs/posix/write_access.h"
#include "fs/posix/write_saver.h"
#include "fs/self_copy/self_copy.h"
#include "fs/steering/prefetching.h"
#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "metad/store/store.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/cache/organizer.h"
#include "placement/cache/writer.h"
#include "placement/file_policies.h"
#include "placement/lifecycle.h"
#include "placement/versions.h"
#include "placement/writeback/schedule/activity.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::fs {

// Opens and closes regular files.
class Opens {
 public:
  struct Parts {
    metad::Store& store;
    metad::Namespace& names;
    metad::Layouts& layouts;
    placement::Activity& activity;
    placement::Hierarchy& hierarchy;
    placement::Backlog& backlog;
    placement::Buffer& buffer;
    placement::Versions& versions;
    placement::Lifecycle& lifecycle;
    placement::Organizer& organizer;
    placement::FilePolicies& policies;
    placement::Writer& writer;
    MetadataService& metadata;
    KernelLink& kernel;
    Explorer& explorer;
    WriteAccess& write_access;
    SelfCopies& self_copies;
    FileEvents& events;
    OpenFiles& open_files;
    WriteSaver& write_saver;
    const Entries& entries;
    Changes& changes;
    Prefetching& prefetching;
    Lending& lending;
    Naming& naming;
  };

  Opens(const Parts& parts, bool traced) : parts_(parts), traced_(traced) {}

  // As in MetadataService.
  Result<Opened> Create(const Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                        int flags);
  Result<Opened> Open(const Caller& caller, InodeId inode, int flags);
  Result<> Flush(OpenFile& file);
  void Release(OpenFile* file);

  // The layout of a regular file as an open would find it: revalidated, and under its rules.
  Result<metad::LayoutPtr> CurrentLayout(InodeId id);

 private:
  Opened Attach(Txn& txn, Inode& inode, metad::LayoutPtr layout, pid_t thread, int flags, bool created);

  const Parts parts_;
  const bool traced_;
};

}  // namespace tierfs::fs
