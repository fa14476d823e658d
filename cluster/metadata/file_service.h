#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>

#include "base/env/mutex.h"
#include "cluster/metadata/page_service.h"
#include "cluster/metadata/remote_tiers.h"
#include "fs/file_system.h"
#include "fs/posix/changes.h"
#include "fs/posix/entries.h"
#include "fs/posix/opens.h"
#include "fs/posix/syncs.h"
#include "fs/posix/write_through.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/file_policies.h"
#include "placement/lifecycle.h"
#include "placement/writeback/schedule/activity.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::cluster {

// Serves the opens of the job's files from the volume on rank 0, and takes what the nodes publish into its
// layouts. They are recorded there, in one batch with the names, so that no crash can part the two.
class FileService {
 public:
  struct Parts {
    metad::Namespace& names;
    placement::Activity& activity;
    placement::Hierarchy& hierarchy;
    placement::Backlog& backlog;
    placement::Buffer& buffer;
    placement::Lifecycle& lifecycle;
    placement::FilePolicies& policies;
    fs::MetadataService& files;
    const fs::Entries& entries;
    fs::Changes& changes;
    fs::Opens& opens;
    fs::Syncs& syncs;
    fs::WriteThrough& write_through;
    RemoteTiers& tiers;
  };

  FileService(RpcEndpoint& rpc, const Parts& parts);

  // file_service.cc
  Result<OpenedFile> Open(Rank rank, InodeId inode, int flags);
  Result<> Release(uint64_t number);
  Result<> RecallLayouts(FileId id, Recall why);

 private:
  struct Handle {
    fs::OpenFile* file = nullptr;
    Rank rank = 0;
    bool reads = false;
    bool closed = false;  // Nothing was published through it since it was last closed.
    bool has_written = false;
  };
  struct Writers {
    unsigned count = 0;
    unsigned unclosed = 0;
  };
  // A file that is open on some node.
  struct File {
    unsigned opens = 0;
    absl::flat_hash_map<Rank, Writers> writers;
    unsigned unclosed = 0;
    std::optional<Rank> alone;
    bool known_to_owner = false;
    bool lent = false;        // Its owner may have a layout.
    uint64_t known_size = 0;  // All nodes have heard of it.
    // For receipts.
    uint64_t era = 0;
    uint64_t publications = 0;
    bool began_empty = false;
  };
  using Cause = PageService::Cause;
  using Gates = std::array<IoMutex, 251>;

  // file_service.cc
  Result<OpenedFile> Create(Rank rank, const fs::Caller& caller, InodeId parent, const std::string& name,
                            mode_t mode, int flags);
  Result<OpenedFile> Admit(Rank rank, const fs::Opened& opened, int flags);
  Result<Handle> HandleOf(uint64_t number);
  // Has the node that writes the file alone publish it and stop counting on that, unless it is `but`. Needs
  // the gate.
  Result<> EndSolitude(FileId id, Rank but);
  Result<> Sync(uint64_t number, Syncing occasion);
  Result<fs::Entry> GetAttr(InodeId inode);
  Result<fs::Entry> SetAttr(Rank rank, InodeId inode, fs::AttrChange change);
  Result<uint64_t> Allocate(uint64_t number, int mode, uint64_t offset, uint64_t size);
  // Some of its bytes are gone. `emptied`: all of them.
  void BreakHistory(FileId id, bool emptied);

  // file_service_layouts.cc
  Result<Published> Publish(const Publication& publication);
  // `change` gets its number at the page service, unless it is refused.
  Result<> Record(const Handle& handle, const Publication& publication, uint64_t& change);
  // True if no other node has a descriptor that it may still write through.
  bool NotePublished(const Publication& publication);
  std::string ReceiptFor(const Handle& handle, const Publication& publication, bool whole);
  // Needs the layout's lock. Unless `in_full`, it has only a size and a policy.
  Result<Base> BaseOf(const metad::Layout& layout, bool in_full);
  Result<Map> Describe(FileId id, Range range);

  RpcEndpoint& rpc_;
  const Parts parts_;
  PageService pages_;
  // Files may share these. The first keep a file's opens, releases and cuts apart, and come before the
  // second.
  Gates gates_;
  Gates recalls_;

  Mutex mutex_;  // After a layout's lock.
  absl::flat_hash_map<uint64_t, Handle> handles_ PROTECTED_BY(mutex_);
  absl::flat_hash_map<FileId, File> open_ PROTECTED_BY(mutex_);
  uint64_t last_number_ PROTECTED_BY(mutex_) = 0;
  Service service_;
};

}  // namespace tierfs::cluster
