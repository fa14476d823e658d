#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "base/env/mutex.h"
#include "metad/store/record_cache.h"
#include "placement/rules/settings.h"
#include "placement/types.h"
#include "placement/writeback/name_gate.h"
#include "placement/writeback/shared_syncs.h"
#include "tiers/backing/backing_dir.h"
#include "tiers/io/io_queue.h"

namespace tierfs::placement {

using DirPtr = std::shared_ptr<const tiers::BackingDir>;

// Finds inodes in the backing directory by their backing links, while landings move them. Every call may
// wait, so none is made within a Txn unless it says so. Safe for concurrent use.
class BackingTree {
 public:
  BackingTree(const Settings& settings, metad::Namespace& names, tiers::BackingDir root, dev_t root_device,
              tiers::IoEngine engine);

  // ENOENT if the directory has no backing link.
  Result<DirPtr> Dir(FileId directory);
  // Calls `use` with the inode's backing link, and again if a landing moved it meanwhile.
  Result<> WithBackingLink(FileId id,
                           const std::function<Result<>(const tiers::BackingDir&, const std::string&)>& use);
  // None if there is no such entry. `fresh` bypasses the backing file system's own cache.
  Result<std::optional<struct stat>> Stat(const Link& link, bool fresh = false);
  // Also opens a file of ours whose mode shuts us out, as the program's own descriptor would allow.
  Result<tiers::BackingFile> OpenFile(const tiers::BackingDir& dir, const std::string& name, int flags) const;
  // Completes the inode's xattrs with those of the backing file, or of the contents that it replaces.
  Result<> LearnXattrs(FileId id);

  // These never wait.
  void Forget(FileId directory);
  [[nodiscard]] Validator ValidatorOf(const struct stat& attr) const {
    return Validator::From(attr, root_device_);
  }
  [[nodiscard]] bool Owns(const Inode& inode) const { return uid_ == 0 || inode.attrs.uid == uid_; }
  [[nodiscard]] bool InGroup(gid_t gid) const;
  [[nodiscard]] bool MayChange(const Inode& directory) const;
  // On a block device of this node, with the kernel's page cache and read-ahead before it.
  [[nodiscard]] bool local() const { return local_; }
  // Only this node can change it, so inotify hears of every change.
  [[nodiscard]] bool private_to_node() const { return private_to_node_; }
  [[nodiscard]] mode_t umask() const { return umask_; }
  [[nodiscard]] uid_t uid() const { return uid_; }
  [[nodiscard]] tiers::IoEngine engine() const { return engine_; }
  [[nodiscard]] const tiers::BackingDir& root() const { return *root_; }

  std::atomic<uint64_t> read_bytes = 0;
  std::atomic<uint64_t> written_bytes = 0;
  tiers::SpeedModel speed;  // Of reading.

  // What landings share.
  NameGate name_gate;
  SharedSyncs syncs;
  std::atomic<int> spare_buffers = 24;     // For large files, beyond one each.
  std::atomic<bool> direct_writes = true;  // Until the backing directory refuses O_DIRECT.
  // Told, with no lock held, of a file whose hidden backing file is written and closed.
  std::function<void(FileId)> before_naming = [](FileId) {};
  // Likewise, of a directory that is about to get its first backing link.
  std::function<void(FileId)> before_making_directory = [](FileId) {};

 private:
  struct OpenDir {
    DirPtr dir;
    Instant opened;
  };

  const Settings& settings_;
  metad::Namespace& names_;
  DirPtr root_;
  dev_t root_device_;
  bool local_;
  bool private_to_node_;
  tiers::IoEngine engine_;
  mode_t umask_;
  uid_t uid_;
  std::vector<gid_t> groups_;

  Mutex mutex_;
  metad::RecordCache<FileId, OpenDir> dirs_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::placement
