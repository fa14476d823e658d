#pragma once

#include "fs/client/file_data.h"
#include "fs/client/forwarding.h"
#include "fs/lending/lending.h"
#include "placement/cache/writer.h"

namespace tierfs::fs {

// The file system of one node, for both its fronts: FUSE, and the preload library by way of the lender. It is
// the same alone and among many. Only the two services differ, and those of this node are function calls.
class Client final : public Forwarding<MetadataService> {
 public:
  // `store` has this node's records. `recorder` may be null.
  Client(MetadataService& metadata, FileData& data, placement::Writer& writer, metad::Store& store,
         Lending& lending, trace::Recorder* recorder)
      : Forwarding(metadata),
        data_(data),
        writer_(writer),
        store_(store),
        lending_(lending),
        recorder_(recorder) {}

  Result<> Read(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) override;
  Result<size_t> Write(OpenFile& file, uint64_t offset, Bytes data, bool from_cache) override;
  Result<> Flush(OpenFile& file) override;
  void Release(OpenFile* file) override;
  Result<> Fsync(OpenFile& file) override;
  Result<> Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) override;
  Result<uint64_t> Seek(OpenFile& file, uint64_t offset, int whence) override;
  Lender* lender() override { return &lending_; }

 private:
  void Record(const OpenFile& file, trace::Access::Op op, uint64_t offset, uint64_t size, Instant start);

  FileData& data_;
  placement::Writer& writer_;
  metad::Store& store_;
  Lending& lending_;
  trace::Recorder* const recorder_;
};

}  // namespace tierfs::fs
