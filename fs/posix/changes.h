#pragma once

#include "fs/client/open_file.h"
#include "fs/posix/file_events.h"
#include "fs/posix/write_saver.h"
#include "metad/namespace/namespace.h"
#include "metad/store/store.h"
#include "placement/backing_tree.h"
#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/lifecycle.h"
#include "placement/recovery/reconciler.h"
#include "placement/versions.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::fs {

// Records in the inodes what has happened to files' contents, so that it lands.
class Changes {
 public:
  struct Parts {
    metad::Store& store;
    metad::Namespace& names;
    placement::Hierarchy& hierarchy;
    placement::BackingTree& tree;
    placement::Backlog& backlog;
    placement::Allocator& allocator;
    placement::Buffer& buffer;
    placement::Reconciler& reconciler;
    placement::Versions& versions;
    placement::Lifecycle& lifecycle;
    FileEvents& events;
    WriteSaver& write_saver;
  };

  explicit Changes(const Parts& parts) : parts_(parts) {}

  // The layout has taken a program's bytes.
  struct Write {
    uint64_t offset = 0;
    uint64_t old_size = 0;
    uint64_t new_bytes = 0;  // That the tiers did not hold before.
    Instant began;
    std::optional<Timestamp> at;  // Unless it was just now.
  };

  // These need the layout's lock.
  void NoteContents(Txn& txn, Inode& inode, const Layout& layout, bool set_times);
  Result<> NoteWritten(const metad::LayoutPtr& layout, const Write& write);
  Result<> Truncate(Layout& layout, uint64_t size);

  // Nobody has it open any more.
  void NoteUnused(Txn& txn, Inode& inode);
  // As in MetadataService.
  Result<> Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size);

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs
