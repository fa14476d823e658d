#pragma once

#include "base/env/throttle.h"
#include "cluster/client/far_reader.h"
#include "cluster/client/pages.h"
#include "fs/client/file_data.h"
#include "fs/lending/lending.h"

namespace tierfs::cluster {

// An open file of a node of many.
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

inline Handle& HandleOf(fs::OpenFile& file) { return static_cast<Handle&>(file); }

// The bytes of the files that are open on a node of many. Writes go to drafts, which are published to rank 0,
// and reads go to whichever node holds the bytes.
class DraftData final : public fs::FileData {
 public:
  using Occasion = Drafts::Occasion;

  // `recorder` may be null.
  DraftData(RpcEndpoint& rpc, Drafts& drafts, Maps& maps, FarReader& reader, Pages& pages,
            fs::Lending& lending, trace::Recorder* recorder);

  Result<> Read(fs::OpenFile& file, Range range, const fs::FileSystem::ReadSink& sink) override;
  Result<Taken> Offer(fs::OpenFile& file, uint64_t offset, Bytes data, bool from_cache) override;
  Result<> Put(fs::OpenFile& file, uint64_t offset, Bytes data, Instant began) override;
  void Lose(fs::OpenFile& file, Range range) override;
  Result<> LandWrite(fs::OpenFile& file) override;
  Result<> LandInFull(fs::OpenFile& file) override;

  // With what was written under leases.
  Result<> Publish(Draft& draft, Occasion occasion = Occasion::kMeanwhile, uint64_t handle = 0);
  // Publishes, and has the other nodes' kernels hear of it.
  Result<> Show(Draft& draft, Occasion occasion = Occasion::kMeanwhile, uint64_t handle = 0);
  // As fs::DataService::CollectWrites, for this node.
  Result<> CollectWrites(const std::optional<std::vector<FileId>>& files);

  // If the node both locks the file and changes it through a mapping: see LockTable.
  Result<> ClaimPages(Handle& handle);
  // At a release: ends that claim, and the handle's locks.
  Result<> EndLocks(const Handle& handle);

 private:
  Result<> PublishEach(const std::vector<DraftPtr>& drafts);

  RpcEndpoint& rpc_;
  Drafts& drafts_;
  FarReader& reader_;
  Pages& pages_;
  fs::Lending& lending_;
  trace::Recorder* const recorder_;
  Service service_;
};

}  // namespace tierfs::cluster
