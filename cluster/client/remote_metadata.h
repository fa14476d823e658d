#pragma once

#include "cluster/client/draft_data.h"
#include "cluster/client/drafts.h"
#include "cluster/client/far_reader.h"
#include "cluster/client/maps.h"
#include "cluster/client/pages.h"
#include "cluster/data/copies.h"
#include "cluster/data/holder.h"
#include "fs/lending/lending.h"
#include "fs/self_copy/copy_guard.h"
#include "fs/self_copy/leases.h"

namespace tierfs::cluster {

// The metadata service of rank 0, as a node sees it. It is asked every time, and its answers are completed
// with what this node has written and not yet published.
class RemoteMetadata final : public fs::MetadataService {
 public:
  struct Parts {
    fs::Lending& lending;
    Holder& holder;
    Copies& copies;
    Drafts& drafts;
    Maps& maps;
    FarReader& far_reader;
    Pages& pages;
    DraftData& draft_data;
  };

  RemoteMetadata(RpcEndpoint& rpc, const Parts& parts, const fs::VolumeOptions& options);

  Result<fs::Entry> Lookup(InodeId parent, const std::string& name, pid_t pid) override;
  void Forget(InodeId inode) override;
  Result<fs::Entry> Make(const fs::Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                         dev_t device) override;
  Result<fs::Entry> Symlink(const fs::Caller& caller, InodeId parent, const std::string& name,
                            const std::string& target) override;
  Result<std::string> ReadLink(InodeId inode) override;
  Result<fs::Entry> Link(InodeId inode, InodeId parent, const std::string& name) override;
  Result<> Unlink(InodeId parent, const std::string& name) override;
  Result<> RemoveDir(InodeId parent, const std::string& name) override;
  Result<> Rename(InodeId parent, const std::string& name, InodeId new_parent, const std::string& new_name,
                  unsigned flags) override;
  Result<fs::Entry> GetAttr(InodeId inode) override;
  Result<fs::Entry> SetAttr(InodeId inode, const fs::AttrChange& change) override;
  Result<bool> ClearSetId(InodeId inode) override;
  Result<struct statvfs> StatFs() override;
  Result<std::string> GetXattr(InodeId inode, const std::string& name) override;
  Result<std::vector<std::string>> ListXattrs(InodeId inode) override;
  Result<> SetXattr(InodeId inode, const std::string& name, std::string_view value, int flags) override;
  Result<> RemoveXattr(InodeId inode, const std::string& name) override;
  Result<std::vector<fs::DirEntry>> List(InodeId directory) override;
  Result<fs::Opened> Create(const fs::Caller& caller, InodeId parent, const std::string& name, mode_t mode,
                            int flags) override;
  Result<fs::Opened> Open(const fs::Caller& caller, InodeId inode, int flags) override;
  Result<> Flush(fs::OpenFile& file) override;
  void Release(fs::OpenFile* file) override;
  Result<> Fsync(fs::OpenFile& file) override;
  Result<> SyncDir(InodeId directory) override;
  Result<> Allocate(fs::OpenFile& file, int mode, uint64_t offset, uint64_t size) override;
  Result<uint64_t> Seek(fs::OpenFile& file, uint64_t offset, int whence) override;

  fs::OpenFiles open_files;

 private:
  template <typename Reply, typename... Args>
  Result<Reply> Ask(Method<Reply, Args...> method, const std::type_identity_t<Args>&... args) {
    return Call(rpc_, kNamesRank, method, args...);
  }
  // Completes an answer of rank 0 with what this node has written.
  Result<fs::Entry> Complete(Drafts::Stamp asked, Result<fs::Entry> entry);
  Result<fs::Entry> AskEntry(auto method, const auto&... args) {
    const Drafts::Stamp asked = parts_.drafts.Now();
    return Complete(asked, Ask(method, args...));
  }
  // So that what follows comes after this node's writes.
  Result<> PublishFirst(InodeId inode);
  Result<fs::Opened> Attach(const fs::Caller& caller, int flags, Drafts::Stamp asked,
                            const Result<OpenedFile>& answer);

  RpcEndpoint& rpc_;
  const Parts parts_;
  fs::CopyGuard copy_guard_;
  const Duration revalidate_after_;
  const bool traced_;
  fs::Leases leases_;
};

}  // namespace tierfs::cluster
