#pragma once

#include <memory>

#include "fs/client/open_file.h"
#include "fs/pipelines/stages/run.h"
#include "metad/namespace/namespace.h"
#include "placement/lifecycle.h"

namespace tierfs::fs {

// Reads into a buffer. Short only at the end of the file.
Result<size_t> ReadInto(FileSystem& file_system, OpenFile& file, uint64_t offset, MutableBytes buffer);

// A file of the daemon's own that no program can see. Like any removed file that is open, it lies in the
// tiers, moves to a hidden name in the backing directory when they are full, and is gone after its close or a
// crash.
class NamelessFile final : public pipeline::Spill {
 public:
  static Result<std::unique_ptr<NamelessFile>> Make(metad::Namespace& names, placement::Lifecycle& lifecycle,
                                                    FileSystem& file_system);
  ~NamelessFile() override;

  Result<> Append(Bytes data) override;
  Result<size_t> ReadAt(uint64_t offset, MutableBytes buffer) override;
  // Ends the writing as a close does. The inode may then be given a name, and so stay.
  Result<> Complete();

  [[nodiscard]] InodeId inode() const { return file_->inode; }

 private:
  NamelessFile(FileSystem& file_system, OpenFile* file) : file_system_(file_system), file_(file) {}

  FileSystem& file_system_;
  OpenFile* file_;
  uint64_t size_ = 0;
};

}  // namespace tierfs::fs
