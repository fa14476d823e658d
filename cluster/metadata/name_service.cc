#include "cluster/metadata/name_service.h"

#include "fs/steering/steering_names.h"

namespace tierfs::cluster {

using fs::MetadataService;

NameService::NameService(RpcEndpoint& rpc, const Parts& parts) : parts_(parts), service_(rpc) {
  parts_.kernel.Set(this);
  service_.On(kLookup,
              [this](InodeId parent, const std::string& name) { return parts_.files.Lookup(parent, name); });
  service_.On(kLocateToGuard, &parts_.self_copies, &fs::SelfCopies::Locate);
  service_.On(kTellTime, [] { return Nothing(); });
  service_.On(kAddNotice, [this](const std::string& path, const std::string& message) {
    metad::Txn(parts_.names).AddNotice({path, message});
    return Nothing();
  });
  service_.On(kRemove, this, &NameService::Remove);
  service_.On(kMake, &parts_.files, &MetadataService::Make);
  service_.On(kSymlink, &parts_.files, &MetadataService::Symlink);
  service_.On(kReadLink, &parts_.files, &MetadataService::ReadLink);
  service_.On(kLink, &parts_.files, &MetadataService::Link);
  service_.On(kRename, &parts_.files, &MetadataService::Rename);
  service_.On(kClearSetId, &parts_.files, &MetadataService::ClearSetId);
  service_.On(kStatFs, &parts_.files, &MetadataService::StatFs);
  service_.On(kList, &parts_.files, &MetadataService::List);
  service_.On(kSyncDir, &parts_.files, &MetadataService::SyncDir);
  service_.On(kLookUpAhead, &parts_.ahead, &prefetch::Files::Lookup);
  service_.On(kNameOf, &parts_.ahead, &prefetch::Files::NameOf);
  service_.On(kListAhead, &parts_.ahead, &prefetch::Files::List);
  ServeXattrs();
}

// Steering has to know which node asks.
void NameService::ServeXattrs() {
  const auto verb_of = [](const std::string& name) { return name.substr(fs::kSteeringPrefix.size()); };
  service_.On(kListXattrs, &parts_.files, &MetadataService::ListXattrs);
  service_.On(kRemoveXattr, [=, this](Rank rank, InodeId inode, const Text& name) {
    return fs::IsSteeringName(name) ? parts_.steering.Set(inode, verb_of(name), std::nullopt, rank)
                                    : parts_.files.RemoveXattr(inode, name);
  });
  service_.On(kGetXattr, [=, this](Rank rank, InodeId inode, const Text& name) {
    return fs::IsSteeringName(name) ? parts_.steering.Get(inode, verb_of(name), rank)
                                    : parts_.files.GetXattr(inode, name);
  });
  service_.On(kSetXattr, [=, this](Rank rank, InodeId inode, const Text& name, const Text& value, int flags) {
    return fs::IsSteeringName(name) ? parts_.steering.Set(inode, verb_of(name), value, rank)
                                    : parts_.files.SetXattr(inode, name, value, flags);
  });
}

NameService::~NameService() {
  service_.End();
  parts_.kernel.Set(nullptr);
}

// Whoever is about to open it finds it gone, which is true, and its room is free at once.
Result<> NameService::Remove(InodeId parent, const std::string& name, bool directory) {
  const InodeId inode = metad::Txn(parts_.names).GetDentry({parent, name}).want;
  TRY(directory ? parts_.files.RemoveDir(parent, name) : parts_.files.Unlink(parent, name));
  parts_.files.Forget(inode);
  return {};
}

void NameService::ForgetReplaced() {
  const MutexLock lock(mutex_);
  for (const InodeId inode : lingering_) parts_.files.Forget(inode);
  lingering_ = parts_.removals.lingering();
}

}  // namespace tierfs::cluster
