#pragma once

#include "fs/self_copy/guarded_file.h"
#include "placement/reading/reader.h"

namespace tierfs::fs {

struct Core;

GuardedFile LocateToGuard(placement::Engine& engine, InodeId id);

// What is known of a file may date from the middle of its copy onto itself, or from before it. These take a
// fresh look at a file that has just been read, and may wait. The first comes before a lookup, so that the
// kernel gets the whole size. The second comes before an open for writing, which would end in a conflict.
// The third comes before a removal, which would destroy the copy.
void CatchUpWithSelfCopy(Core& core, const metad::Link& link);
void CatchUpBeforeWriting(Core& core, InodeId id);
void CatchUpBeforeRemoving(Core& core, const metad::Link& link);

// An open file of a mount of one node.
class LocalContents final : public GuardedContents {
 public:
  LocalContents(placement::Engine& engine, metad::LayoutPtr layout)
      : engine_(engine), layout_(std::move(layout)) {}

  Result<GuardedFile> Locate() override { return LocateToGuard(engine_, layout_->id); }
  std::string KnownBackingPath() override { return LocateToGuard(engine_, layout_->id).backing_path; }
  uint64_t ExposedBytes() override;
  Result<uint64_t> Size() override;
  Result<> Read(metad::Range range, const FileSystem::ReadSink& sink) override;
  Result<BackingFilePtr> OpenBackingFile() override;
  bool Shelter() override;
  void FetchRest(uint64_t most_bytes) override;
  bool ShelterCanLast() override;
  void Unshelter() override;
  void StandIn(BackingFilePtr copy) override;
  bool PauseLanding() override;
  void ResumeLanding() override;

 private:
  placement::Engine& engine_;
  const metad::LayoutPtr layout_;
};

}  // namespace tierfs::fs
