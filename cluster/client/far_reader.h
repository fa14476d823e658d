#pragma once

#include <deque>

#include "base/env/mutex.h"
#include "cluster/client/drafts.h"
#include "cluster/client/maps.h"
#include "cluster/data/fetching.h"
#include "cluster/data/sources.h"

namespace tierfs::cluster {

// Reads a file from this node's draft, and from wherever the job has the rest. Safe for concurrent use.
class FarReader {
 public:
  // What is asked for ahead of one descriptor. Published bytes never change, so none of it goes stale.
  class Stream {
   public:
    explicit Stream(uint32_t reader) : reader_(reader) {}

   private:
    friend FarReader;
    struct Block {
      Source source;
      Fetching::Fetch fetch;
    };

    const uint32_t reader_;
    Mutex mutex_;
    Range run_;  // Of reads that each began where the last ended.
    uint64_t asked_up_to_ = 0;
    std::deque<Block> blocks_;
    std::shared_ptr<void> permit_;
  };

  FarReader(RpcEndpoint& rpc, Holder& holder, Maps& maps, Fetching& fetching)
      : rpc_(rpc), segment_bytes_(holder.segment_bytes()), maps_(maps), fetching_(fetching) {}

  // As fs::FileSystem::Read.
  Result<> Read(Draft& draft, Stream& stream, Range range, const fs::FileSystem::ReadSink& sink);

 private:
  class Attempt;

  void Follow(Stream& stream, Range range);

  RpcEndpoint& rpc_;
  const uint64_t segment_bytes_;
  Maps& maps_;
  Fetching& fetching_;
  const std::shared_ptr<int> permits_ =
      std::make_shared<int>();  // Each stream that asks ahead holds a reference.
};

}  // namespace tierfs::cluster
