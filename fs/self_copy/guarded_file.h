#pragma once

#include <memory>
#include <string>

#include "fs/file_system.h"
#include "metad/layout/range_set.h"
#include "tiers/backing/backing_dir.h"

namespace tierfs::fs {

// Where a file is. The two differ until a rename has landed.
struct GuardedFile {
  std::string path;  // Below the mount. Empty for a file that has no name, or does not land.
  // Below the backing directory. Empty if it is not there, and has not been until now.
  std::string backing_path;
};

using BackingFilePtr = std::shared_ptr<tiers::BackingFile>;

// What Leases needs of a file that is open in the mount. One thread calls it at a time, but for Read.
class GuardedContents {
 public:
  virtual ~GuardedContents() = default;

  virtual Result<GuardedFile> Locate() = 0;
  // As Locate, but from what is at hand. Empty if it has none.
  virtual std::string KnownBackingPath() = 0;
  // How many of its bytes a backing file holds under a name that others can open.
  virtual uint64_t ExposedBytes() = 0;
  virtual Result<uint64_t> Size() = 0;
  virtual Result<> Read(metad::Range range, const FileSystem::ReadSink& sink) = 0;
  // For reading. It gives the same one for as long as it has it open.
  virtual Result<BackingFilePtr> OpenBackingFile() = 0;

  // Keeps all of its bytes at hand until Unshelter. False if that would take a wait for the backing
  // directory.
  virtual bool Shelter() = 0;
  // Fetches the bytes that are not at hand, unless they are more than `most_bytes`.
  virtual void FetchRest(uint64_t /*most_bytes*/) {}
  // Whether they are still all at hand, and nobody needs their room.
  virtual bool ShelterCanLast() { return false; }
  virtual void Unshelter() = 0;
  // Reads go to `copy` in place of the backing file, until that is written by a landing. Null ends that.
  virtual void StandIn(BackingFilePtr copy) = 0;

  // Has a landing that is writing the backing file close it, and keeps the next ones from going on until
  // ResumeLanding. False if there is none, or it will not.
  virtual bool PauseLanding() { return false; }
  virtual void ResumeLanding() {}
};

}  // namespace tierfs::fs
