#pragma once

#include "fs/client/file_data.h"
#include "fs/posix/changes.h"
#include "fs/posix/write_through.h"
#include "fs/steering/prefetching.h"
#include "metad/namespace/namespace.h"
#include "metad/store/store.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/reading/reader.h"
#include "placement/writeback/schedule/activity.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::fs {

// The bytes of files whose layouts are on this node, and have all that the tiers hold of them.
class LayoutData final : public FileData {
 public:
  struct Parts {
    metad::Store& store;
    metad::Namespace& names;
    placement::Activity& activity;
    placement::Hierarchy& hierarchy;
    placement::Backlog& backlog;
    placement::Buffer& buffer;
    placement::Reader& reader;
    Changes& changes;
    Prefetching& prefetching;
    WriteThrough& write_through;
  };

  explicit LayoutData(const Parts& parts) : parts_(parts) {}

  Result<> Read(OpenFile& file, metad::Range range, const FileSystem::ReadSink& sink) override;
  Result<Taken> Offer(OpenFile& file, uint64_t offset, Bytes data, bool from_cache) override;
  Result<> Put(OpenFile& file, uint64_t offset, Bytes data, Instant began) override;
  void Lose(OpenFile& file, metad::Range range) override;
  Result<> LandWrite(OpenFile& file) override { return parts_.write_through.LandWrite(*file.layout); }
  Result<> LandInFull(OpenFile& file) override { return parts_.write_through.LandInFull(*file.layout); }

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs
