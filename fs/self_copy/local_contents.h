#pragma once

#include "fs/self_copy/guarded_file.h"
#include "placement/engine.h"
#include "placement/reading/reader.h"

namespace tierfs::fs {

GuardedFile LocateToGuard(placement::Engine& engine, InodeId id);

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
