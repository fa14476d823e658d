#pragma once

#include "cluster/client/far_reader.h"
#include "fs/self_copy/guarded_file.h"

namespace tierfs::cluster {

// A file that is open on this node. A lease shows only what programs on the same node do, so each node takes
// its own, and its readers use the copy that it has saved.
class FarContents final : public fs::GuardedContents {
 public:
  // `size` is what the file has at the open.
  FarContents(RpcEndpoint& rpc, Holder& holder, Maps& maps, FarReader& reader, DraftPtr draft, uint64_t size)
      : rpc_(rpc),
        holder_(holder),
        maps_(maps),
        reader_(reader),
        draft_(std::move(draft)),
        small_(size <= holder.segment_bytes()) {}

  Result<fs::GuardedFile> Locate() override;
  std::string KnownBackingPath() override { return backing_path_; }
  uint64_t ExposedBytes() override;
  Result<uint64_t> Size() override;
  Result<> Read(Range range, const fs::FileSystem::ReadSink& sink) override;
  Result<fs::BackingFilePtr> OpenBackingFile() override;
  bool Shelter() override;
  void Unshelter() override { StandIn(nullptr); }
  void StandIn(fs::BackingFilePtr copy) override;

 private:
  Result<Map> Describe(bool at_open = false);

  RpcEndpoint& rpc_;
  Holder& holder_;
  Maps& maps_;
  FarReader& reader_;
  const DraftPtr draft_;
  const bool small_;
  bool just_opened_ = true;
  std::string backing_path_;  // The last that ExposedBytes found.
  fs::BackingFilePtr backing_;
  uint64_t backing_inode_ = 0;
};

}  // namespace tierfs::cluster
