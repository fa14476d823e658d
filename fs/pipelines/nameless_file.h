#pragma once

#include <memory>

#include "fs/core.h"
#include "fs/pipelines/stages/run.h"

namespace tierfs::fs {

// Reads into a buffer. Short only at the end of the file.
Result<size_t> ReadInto(FileSystem& file_system, OpenFile& file, uint64_t offset, MutableBytes buffer);

// A file of the daemon's own that no program can see. Like any removed file that is open, it lies in the
// tiers, moves to a hidden name in the backing directory when they are full, and is gone after its close or a
// crash.
class NamelessFile final : public pipeline::Spill {
 public:
  static Result<std::unique_ptr<NamelessFile>> Make(Core& core);
  ~NamelessFile() override;

  Result<> Append(Bytes data) override;
  Result<size_t> ReadAt(uint64_t offset, MutableBytes buffer) override;
  // Ends the writing as a close does. The inode may then be given a name, and so stay.
  Result<> Complete();

  [[nodiscard]] InodeId inode() const { return file_->inode; }

 private:
  NamelessFile(Core& core, OpenFile* file) : file_system_(core.data->client()), file_(file) {}

  FileSystem& file_system_;
  OpenFile* file_;
  uint64_t size_ = 0;
};

}  // namespace tierfs::fs
