#include "cluster/client/draft_data.h"

#include "base/log.h"
#include "cluster/admin/admin_protocol.h"

namespace tierfs::cluster {

DraftData::DraftData(RpcEndpoint& rpc, Drafts& drafts, Maps& maps, FarReader& reader, Pages& pages,
                     fs::Lending& lending, trace::Recorder* recorder)
    : rpc_(rpc),
      drafts_(drafts),
      reader_(reader),
      pages_(pages),
      lending_(lending),
      recorder_(recorder),
      service_(rpc) {
  service_.On(kPublishAll, [this] { return PublishEach(drafts_.All()); });
  service_.On(kPublishEagerly, [this] {
    drafts_.Hurry();
    return PublishEach(drafts_.All());
  });
  service_.On(kCollectWrites, this, &DraftData::CollectWrites);
  service_.On(kShare, [this](FileId file) {
    lending_.Collect(file);
    return drafts_.Share(file);
  });
  service_.On(kForgetMaps, [this, &maps](FileId file) {
    maps.Forget(file);
    lending_.tables().Wipe(file);
    return Nothing();
  });
}

Result<> DraftData::Read(fs::OpenFile& file, Range range, const fs::FileSystem::ReadSink& sink) {
  Handle& handle = HandleOf(file);
  // A program that waits at the end for an outside writer may never ask for the size.
  if (handle.is_at_end && !handle.writes && handle.looks_for_growth.Pass())
    TRY(Call(rpc_, kNamesRank, kGetAttr, handle.inode));
  return reader_.Read(*handle.draft, handle.stream, range, [&](std::span<const iovec> pieces) {
    uint64_t read = 0;
    for (const iovec& piece : pieces) read += piece.iov_len;
    handle.is_at_end = read < range.size();
    sink(pieces);
  });
}

// Another node may have changed other bytes of a mapping's pages.
Result<fs::FileData::Taken> DraftData::Offer(fs::OpenFile& file, uint64_t offset, Bytes data,
                                             bool from_cache) {
  if (!from_cache) return Taken::kNot;
  Handle& handle = HandleOf(file);
  handle.draft->pages.written = true;
  LogIfFailed(ClaimPages(handle));
  TRY(pages_.WriteBack(*handle.draft, offset, data));
  lending_.tables().Hide(file.inode, {offset, offset + data.size()});
  return Taken::kBuffered;
}

Result<> DraftData::Put(fs::OpenFile& file, uint64_t offset, Bytes data, Instant began) {
  TRY(drafts_.Put(*HandleOf(file).draft, offset, data, began));
  lending_.tables().Hide(file.inode, {offset, offset + data.size()});
  return {};
}

void DraftData::Lose(fs::OpenFile& file, Range range) {
  Draft& draft = *HandleOf(file).draft;
  const MutexLock lock(draft.mutex);
  draft.lost.push_back(range);
}

Result<> DraftData::LandWrite(fs::OpenFile& file) {
  TRY(Publish(*HandleOf(file).draft, Occasion::kSync));
  return Call(rpc_, kNamesRank, kSync, HandleOf(file).number, Syncing::kWrite);
}

Result<> DraftData::LandInFull(fs::OpenFile& file) {
  return Call(rpc_, kNamesRank, kSync, HandleOf(file).number, Syncing::kClose);
}

Result<> DraftData::Publish(Draft& draft, Occasion occasion, uint64_t handle) {
  lending_.Collect(draft.file);
  return drafts_.Publish(draft, occasion, handle);
}

Result<> DraftData::PublishEach(const std::vector<DraftPtr>& drafts) {
  Result<> all;
  for (const DraftPtr& draft : drafts) {
    if (Result<> published = Publish(*draft); !published) all = std::move(published);
  }
  return all;
}

Result<> DraftData::Show(Draft& draft, Occasion occasion, uint64_t handle) {
  Result<> published = Publish(draft, occasion, handle);
  TRY(pages_.Spread(draft));
  return published;
}

Result<> DraftData::CollectWrites(const std::optional<std::vector<FileId>>& files) {
  const std::vector<DraftPtr> drafts = files ? drafts_.Among(*files) : drafts_.All();
  for (const DraftPtr& draft : drafts) pages_.Collect(*draft);
  if (recorder_ != nullptr) recorder_->Flush();
  return PublishEach(drafts);
}

Result<> DraftData::ClaimPages(Handle& handle) {
  if (handle.has_claim || !handle.draft->was_locked || !handle.draft->pages.written) return {};
  if (TRY(Call(rpc_, OwnerOf(handle.inode, rpc_.size()), kClaimPages, handle.inode, handle.number)))
    handle.has_claim = true;
  return {};
}

Result<> DraftData::EndLocks(const Handle& handle) {
  if (!handle.has_locked && !handle.has_claim) return {};
  // The mapping may tell of what is in other files, as an index does, and the next node will believe it.
  if (handle.has_claim) LogIfFailed(PublishEach(drafts_.All()));
  return Call(rpc_, OwnerOf(handle.inode, rpc_.size()), kEndLocks, handle.inode, handle.number);
}

}  // namespace tierfs::cluster
