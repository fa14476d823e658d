#pragma once

#include "fs/self_copy/guarded_file.h"
#include "metad/namespace/namespace.h"
#include "placement/reading/base_reader.h"
#include "placement/reading/reader.h"

namespace tierfs::fs {

GuardedFile LocateToGuard(metad::Namespace& names, InodeId id);

// An open file of a mount of one node.
class LocalContents final : public GuardedContents {
 public:
  LocalContents(metad::Namespace& names, placement::Reader& reader, placement::BaseReader& bases,
                uint64_t segment_bytes, metad::LayoutPtr layout)
      : names_(names),
        reader_(reader),
        bases_(bases),
        segment_bytes_(segment_bytes),
        layout_(std::move(layout)) {}

  Result<GuardedFile> Locate() override { return LocateToGuard(names_, layout_->id); }
  std::string KnownBackingPath() override { return LocateToGuard(names_, layout_->id).backing_path; }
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
  metad::Namespace& names_;
  placement::Reader& reader_;
  placement::BaseReader& bases_;
  const uint64_t segment_bytes_;
  const metad::LayoutPtr layout_;
};

}  // namespace tierfs::fs
