#include "fs/admin/local_data.h"

#include "fs/admin/errands.h"
#include "fs/core.h"
#include "prefetch/announcer.h"
#include "prefetch/prefetcher.h"

namespace tierfs::fs {

FileSystem& LocalData::client() { return core_.client; }

Result<> LocalData::TakeWrites() {
  core_.lending.CollectAll();
  return {};
}

std::vector<InodeId> LocalData::BeingWritten(const std::optional<std::vector<InodeId>>& among) {
  absl::btree_set<InodeId> written;
  if (among) {
    Txn txn(core_.engine.names);
    for (const InodeId id : *among) {
      if (const Inode* inode = txn.Find(id); inode != nullptr && inode->writers > 0) written.insert(id);
    }
  } else {
    for (const std::shared_ptr<OpenFile>& file : core_.open_files.All()) {
      if (file->writes) written.insert(file->inode);
    }
  }
  return {written.begin(), written.end()};
}

Result<> LocalData::CollectWrites(const std::optional<std::vector<InodeId>>& files) {
  for (const InodeId inode : BeingWritten(files)) {
    core_.lending.Collect(inode);
    core_.kernel.Use([&](KernelCache& cache) { cache.WriteBackAndForgetData(inode); });
  }
  return {};
}

Result<std::vector<Holdings>> LocalData::Visit(const Errand& errand, std::span<const FoundFile> files) {
  const auto layouts_of = [&](size_t at) {
    if (errand.kind == Errand::Kind::kEvict) core_.self_copies.Expose(files[at].inode);
    return std::vector{files[at].inode};
  };
  return std::vector{TRY(RunErrand(core_.engine, core_.prefetching.prefetcher(), errand, files, layouts_of))};
}

Result<placement::Loader::Loaded> LocalData::Load(const metad::LayoutPtr& layout, const LoadOrder& order) {
  return LoadLayout(core_.engine, layout, order);
}

Result<> LocalData::Announce(uint32_t /*node*/, uint64_t plan, InodeId file,
                             std::span<const metad::Range> ranges) {
  return core_.prefetching.announcer().Add(plan, file, ranges);
}

Result<> LocalData::Withdraw(uint32_t /*node*/, uint64_t plan) {
  core_.prefetching.announcer().Withdraw(plan);
  return {};
}

DataService::Flow LocalData::flow() {
  return {.dirty_bytes = core_.engine.hierarchy.dirty_bytes(),
          .landed_bytes = core_.engine.tree.written_bytes};
}

void LocalData::AddTo(VolumeStatus& status) {
  status.prefetch.dropped_events = core_.prefetching.prefetcher().dropped_events();
  status.preload = {.read_bytes = core_.lending.read_bytes, .written_bytes = core_.lending.written_bytes};
}

}  // namespace tierfs::fs
