#include "cluster/metadata/name_service.h"

#include "fs/steering/steering_names.h"
#include "prefetch/files.h"

namespace tierfs::cluster {

using fs::MetadataService;

NameService::NameService(RpcEndpoint& rpc, fs::Core& core)
    : core_(core), files_(core.metadata), service_(rpc) {
  core_.kernel.Set(this);
  service_.On(kLookup,
              [this](InodeId parent, const std::string& name) { return files_.Lookup(parent, name); });
  service_.On(kLocateToGuard, &core.self_copies, &fs::SelfCopies::Locate);
  service_.On(kTellTime, [] { return Nothing(); });
  service_.On(kAddNotice, [this](const std::string& path, const std::string& message) {
    metad::Txn(core_.engine.names).AddNotice({path, message});
    return Nothing();
  });
  service_.On(kRemove, this, &NameService::Remove);
  service_.On(kMake, &files_, &MetadataService::Make);
  service_.On(kSymlink, &files_, &MetadataService::Symlink);
  service_.On(kReadLink, &files_, &MetadataService::ReadLink);
  service_.On(kLink, &files_, &MetadataService::Link);
  service_.On(kRename, &files_, &MetadataService::Rename);
  service_.On(kClearSetId, &files_, &MetadataService::ClearSetId);
  service_.On(kStatFs, &files_, &MetadataService::StatFs);
  service_.On(kList, &files_, &MetadataService::List);
  service_.On(kSyncDir, &files_, &MetadataService::SyncDir);
  ServeXattrs();
  ServePrefetchers();
}

// Steering has to know which node asks.
void NameService::ServeXattrs() {
  const auto verb_of = [](const std::string& name) { return name.substr(fs::kSteeringPrefix.size()); };
  service_.On(kListXattrs, &files_, &MetadataService::ListXattrs);
  service_.On(kRemoveXattr, [=, this](Rank rank, InodeId inode, const Text& name) {
    return fs::IsSteeringName(name) ? core_.steering.Set(inode, verb_of(name), std::nullopt, rank)
                                    : files_.RemoveXattr(inode, name);
  });
  service_.On(kGetXattr, [=, this](Rank rank, InodeId inode, const Text& name) {
    return fs::IsSteeringName(name) ? core_.steering.Get(inode, verb_of(name), rank)
                                    : files_.GetXattr(inode, name);
  });
  service_.On(kSetXattr, [=, this](Rank rank, InodeId inode, const Text& name, const Text& value, int flags) {
    return fs::IsSteeringName(name) ? core_.steering.Set(inode, verb_of(name), value, rank)
                                    : files_.SetXattr(inode, name, value, flags);
  });
}

void NameService::ServePrefetchers() {
  prefetch::Files* ahead = &core_.prefetching.files();
  service_.On(kLookUpAhead, ahead, &prefetch::Files::Lookup);
  service_.On(kNameOf, ahead, &prefetch::Files::NameOf);
  service_.On(kListAhead, ahead, &prefetch::Files::List);
}

NameService::~NameService() {
  service_.End();
  core_.kernel.Set(nullptr);
}

// Whoever is about to open it finds it gone, which is true, and its room is free at once.
Result<> NameService::Remove(InodeId parent, const std::string& name, bool directory) {
  const InodeId inode = metad::Txn(core_.engine.names).GetDentry({parent, name}).want;
  TRY(directory ? files_.RemoveDir(parent, name) : files_.Unlink(parent, name));
  files_.Forget(inode);
  return {};
}

void NameService::ForgetReplaced() {
  const MutexLock lock(mutex_);
  for (const InodeId inode : lingering_) files_.Forget(inode);
  lingering_ = core_.removals.lingering();
}

}  // namespace tierfs::cluster
