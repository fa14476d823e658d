#include "cluster/metadata/name_service.h"

namespace tierfs::cluster {

using fs::FileSystem;

NameService::NameService(RpcEndpoint& rpc, fs::Volume& volume)
    : volume_(volume), files_(volume.file_system()), service_(rpc) {
  volume_.SetKernelCache(this);
  service_.On(kLookup,
              [this](InodeId parent, const std::string& name) { return files_.Lookup(parent, name); });
  service_.On(kLocateToGuard, &volume.core().self_copies, &fs::SelfCopies::Locate);
  service_.On(kTellTime, [] { return Nothing(); });
  service_.On(kAddNotice, [this](const std::string& path, const std::string& message) {
    metad::Txn(volume_.core().engine.names).AddNotice({path, message});
    return Nothing();
  });
  service_.On(kRemove, this, &NameService::Remove);
  service_.On(kMake, &files_, &FileSystem::Make);
  service_.On(kSymlink, &files_, &FileSystem::Symlink);
  service_.On(kReadLink, &files_, &FileSystem::ReadLink);
  service_.On(kLink, &files_, &FileSystem::Link);
  service_.On(kRename, &files_, &FileSystem::Rename);
  service_.On(kClearSetId, &files_, &FileSystem::ClearSetId);
  service_.On(kStatFs, &files_, &FileSystem::StatFs);
  service_.On(kGetXattr, &files_, &FileSystem::GetXattr);
  service_.On(kListXattrs, &files_, &FileSystem::ListXattrs);
  service_.On(kSetXattr, &files_, &FileSystem::SetXattr);
  service_.On(kRemoveXattr, &files_, &FileSystem::RemoveXattr);
  service_.On(kList, &files_, &FileSystem::List);
  service_.On(kSyncDir, &files_, &FileSystem::SyncDir);
}

NameService::~NameService() {
  service_.End();
  volume_.SetKernelCache(nullptr);
}

// Whoever is about to open it finds it gone, which is true, and its room is free at once.
Result<> NameService::Remove(InodeId parent, const std::string& name, bool directory) {
  const InodeId inode = metad::Txn(volume_.core().engine.names).GetDentry({parent, name}).want;
  TRY(directory ? files_.RemoveDir(parent, name) : files_.Unlink(parent, name));
  files_.Forget(inode);
  return {};
}

void NameService::ForgetReplaced() {
  const MutexLock lock(mutex_);
  for (const InodeId inode : lingering_) files_.Forget(inode);
  fs::Core& core = volume_.core();
  const MutexLock core_lock(core.mutex);
  lingering_.assign(core.lingering.begin(), core.lingering.end());
}

}  // namespace tierfs::cluster
