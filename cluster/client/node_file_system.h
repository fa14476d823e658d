#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/env/mutex.h"
#include "base/env/throttle.h"
#include "cluster/client/pages.h"
#include "cluster/data/copies.h"
#include "fs/core.h"
#include "fs/self_copy/copy_guard.h"

namespace tierfs::cluster {

// The job's file system as one node sees it. Names and attributes are asked of rank 0 every time.
class NodeFileSystem final : public fs::FileSystem, public fs::Sharing {
 public:
  // `recorder` may be null.
  NodeFileSystem(RpcEndpoint& rpc, Holder& holder, Copies& copies, Drafts& drafts, Maps& maps,
                 FarReader& reader, Pages& pages, const fs::VolumeOptions& options,
                 trace::Recorder* recorder);

  // node_names.cc
  Result<fs::Entry> Lookup(InodeId parent, const std::string& name, pid_t pid = 0) override;
  void Forget(InodeId inode) override;
  Result<fs::Entry> Make(const fs::Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                         dev_t device = 0) override;
  Result<fs::Entry> Symlink(const fs::Caller& caller, InodeId parent, const std::string& name,
                            const std::string& target) override;
  Result<std::string> ReadLink(InodeId inode) override;
  Result<fs::Entry> Link(InodeId inode, InodeId parent, const std::string& name) override;
  Result<> Unlink(InodeId parent, const std::string& name) override;
  Result<> RemoveDir(InodeId parent, const std::string& name) override;
  Result<> Rename(InodeId parent, const std::string& name, InodeId new_parent, const std::string& new_name,
                  unsigned flags = 0) override;
  Result<fs::Entry> GetAttr(InodeId inode) override;
  Result<fs::Entry> SetAttr(InodeId inode, const fs::AttrChange& change) override;
  Result<bool> ClearSetId(InodeId inode) override;
  Result<struct statvfs> StatFs() override;
  Result<std::string> GetXattr(InodeId inode, const std::string& name) override;
  Result<std::vector<std::string>> ListXattrs(InodeId inode) override;
  Result<> SetXattr(InodeId inode, const std::string& name, std::string_view value, int flags = 0) override;
  Result<> RemoveXattr(InodeId inode, const std::string& name) override;
  Result<std::vector<fs::DirEntry>> List(InodeId directory) override;

  // node_files.cc
  Result<fs::Opened> Create(const fs::Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                            int flags) override;
  Result<fs::Opened> Open(const fs::Caller& caller, InodeId inode, int flags) override;
  Result<> Flush(fs::OpenFile& file) override;
  void Release(fs::OpenFile* file) override;
  Result<> Fsync(fs::OpenFile& file) override;
  Result<> SyncDir(InodeId directory) override;
  Result<> Read(fs::OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) override;
  Result<size_t> Write(fs::OpenFile& file, uint64_t offset, Bytes data, bool from_cache = false) override;
  Result<> Allocate(fs::OpenFile& file, int mode, uint64_t offset, uint64_t size) override;
  Result<uint64_t> Seek(fs::OpenFile& file, uint64_t offset, int whence) override;
  Result<size_t> Append(fs::OpenFile& file, Bytes data) override;
  Result<> ReadPages(fs::OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) override;
  Timestamp Now() override { return drafts_.Time(); }
  fs::Lender* lender() override { return &lending_; }
  fs::Lending& lending() { return lending_; }
  // As fs::DataService::CollectWrites, for this node.
  Result<> CollectWrites(const std::optional<std::vector<FileId>>& files);
  // For when the mount is gone: closes the files that the kernel never released.
  void ReleaseAll();

  // node_locks.cc
  Result<std::optional<fs::Lock>> TestLock(fs::OpenFile& file, const fs::Lock& lock) override;
  Result<> SetLock(fs::OpenFile& file, const fs::Lock& lock, bool waits) override;

 private:
  struct Handle : fs::OpenFile {
    Handle(uint32_t reader, Duration revalidate_after) : stream(reader), looks_for_growth(revalidate_after) {}

    uint64_t number = 0;  // At rank 0.
    DraftPtr draft;
    FarReader::Stream stream;
    Throttle looks_for_growth;
    std::atomic<bool> is_at_end = false;  // Its last read was short.
    std::atomic<bool> has_locked = false;
    std::atomic<bool> has_claim = false;
    std::atomic<bool> was_refused = false;
  };

  static Handle& HandleOf(fs::OpenFile& file) { return static_cast<Handle&>(file); }
  template <typename Reply, typename... Args>
  Result<Reply> Ask(Method<Reply, Args...> method, const std::type_identity_t<Args>&... args) {
    return Call(rpc_, kNamesRank, method, args...);
  }
  // Completes an answer of rank 0 with what this node has written.
  Result<fs::Entry> Complete(Drafts::Stamp asked, Result<fs::Entry> entry);
  // So that what follows comes after this node's writes.
  Result<> PublishFirst(InodeId inode);
  Result<fs::Opened> Attach(const fs::Caller& caller, int flags, Drafts::Stamp asked,
                            const Result<OpenedFile>& answer);
  void Protect(const fs::Caller& caller, int flags, const fs::Opened& opened);
  void Record(const Handle& handle, trace::Access::Op op, Range range, Instant start);
  // With what was written under leases.
  Result<> Publish(Draft& draft, Drafts::Occasion occasion = Drafts::Occasion::kMeanwhile,
                   uint64_t handle = 0);
  Result<> PublishEach(const std::vector<DraftPtr>& drafts);
  // Publishes, and has the other nodes' kernels hear of it.
  Result<> Show(Draft& draft, Drafts::Occasion occasion = Drafts::Occasion::kMeanwhile, uint64_t handle = 0);
  Result<> ReadFor(Handle& handle, uint64_t offset, size_t size, const ReadSink& sink, bool into_pages);
  Result<size_t> WriteBack(Handle& handle, uint64_t offset, Bytes data);
  Result<size_t> EndWrite(const Handle& handle, uint64_t offset, Instant start, Result<size_t> written);
  // If the node both locks the file and changes it through a mapping: see LockTable.
  Result<> ClaimPages(Handle& handle);
  Result<> EndLocks(const Handle& handle);

  RpcEndpoint& rpc_;
  Holder& holder_;
  Copies& copies_;
  Drafts& drafts_;
  Maps& maps_;
  FarReader& reader_;
  Pages& pages_;
  fs::CopyGuard copy_guard_;
  const Duration revalidate_after_;
  trace::Recorder* const recorder_;
  Mutex mutex_;
  absl::flat_hash_map<fs::OpenFile*, std::unique_ptr<Handle>> handles_ PROTECTED_BY(mutex_);
  fs::Leases leases_;
  fs::Lending lending_;
  Service service_;
};

}  // namespace tierfs::cluster
