#include "fs/admin/local_data.h"

#include <absl/container/btree_set.h>

namespace tierfs::fs {

Result<> LocalData::TakeWrites() {
  parts_.lending.CollectAll();
  return {};
}

std::vector<InodeId> LocalData::BeingWritten(const std::optional<std::vector<InodeId>>& among) {
  absl::btree_set<InodeId> written;
  if (among) {
    Txn txn(parts_.names);
    for (const InodeId id : *among) {
      if (const Inode* inode = txn.Find(id); inode != nullptr && inode->writers > 0) written.insert(id);
    }
  } else {
    for (const std::shared_ptr<OpenFile>& file : parts_.open_files.All()) {
      if (file->writes) written.insert(file->inode);
    }
  }
  return {written.begin(), written.end()};
}

Result<> LocalData::CollectWrites(const std::optional<std::vector<InodeId>>& files) {
  for (const InodeId inode : BeingWritten(files)) {
    parts_.lending.Collect(inode);
    parts_.kernel.Use([&](KernelCache& cache) { cache.WriteBackAndForgetData(inode); });
  }
  return {};
}

Result<std::vector<Holdings>> LocalData::Visit(const Errand& errand, std::span<const FoundFile> files) {
  const auto layouts_of = [&](size_t at) {
    if (errand.kind == Errand::Kind::kEvict) parts_.self_copies.Expose(files[at].inode);
    return std::vector{files[at].inode};
  };
  return std::vector{TRY(parts_.errands.Run(errand, files, layouts_of))};
}

Result<> LocalData::Announce(uint32_t /*node*/, uint64_t plan, InodeId file,
                             std::span<const metad::Range> ranges) {
  return parts_.announcer.Add(plan, file, ranges);
}

Result<> LocalData::Withdraw(uint32_t /*node*/, uint64_t plan) {
  parts_.announcer.Withdraw(plan);
  return {};
}

}  // namespace tierfs::fs
