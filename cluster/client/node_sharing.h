#pragma once

#include "cluster/client/draft_data.h"
#include "fs/sharing.h"

namespace tierfs::cluster {

// Locks, appends and mappings that hold across the nodes of a job.
class NodeSharing final : public fs::Sharing {
 public:
  NodeSharing(RpcEndpoint& rpc, fs::FileSystem& client, DraftData& data, Drafts& drafts, Pages& pages,
              fs::Lending& lending)
      : rpc_(rpc), client_(client), data_(data), drafts_(drafts), pages_(pages), lending_(lending) {}

  Result<std::optional<fs::Lock>> TestLock(fs::OpenFile& file, const fs::Lock& lock) override;
  Result<> SetLock(fs::OpenFile& file, const fs::Lock& lock, bool waits) override;
  Result<size_t> Append(fs::OpenFile& file, Bytes data) override;
  Result<> ReadPages(fs::OpenFile& file, uint64_t offset, size_t size,
                     const fs::FileSystem::ReadSink& sink) override;
  Timestamp Now() override { return drafts_.Time(); }

 private:
  RpcEndpoint& rpc_;
  fs::FileSystem& client_;
  DraftData& data_;
  Drafts& drafts_;
  Pages& pages_;
  fs::Lending& lending_;
};

}  // namespace tierfs::cluster
