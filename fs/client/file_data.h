#pragma once

#include "fs/client/open_file.h"

namespace tierfs::fs {

// Where the client puts the bytes of open files, and finds them. Safe for concurrent use.
class FileData {
 public:
  enum class Taken : uint8_t { kNot, kBuffered, kLanded };

  virtual ~FileData() = default;

  // As FileSystem::Read. Once the sink has answered, the file may be released.
  virtual Result<> Read(OpenFile& file, metad::Range range, const FileSystem::ReadSink& sink) = 0;

  // Is offered each write first, and takes those that do not simply go to the tiers.
  virtual Result<Taken> Offer(OpenFile& file, uint64_t offset, Bytes data, bool from_cache) = 0;
  // `data` lies within one segment. ENOSPC if the tiers have no room just now.
  virtual Result<> Put(OpenFile& file, uint64_t offset, Bytes data, Instant began) = 0;
  // A program believes that it has written these bytes. The file must not pass for whole without them.
  virtual void Lose(OpenFile& file, metad::Range range) = 0;

  // For `sync` and `bypass` mode: these wait until the file's bytes have landed, or all of it has.
  virtual Result<> LandWrite(OpenFile& file) = 0;
  virtual Result<> LandInFull(OpenFile& file) = 0;
};

}  // namespace tierfs::fs
