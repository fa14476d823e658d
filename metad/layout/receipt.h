#pragma once

#include <cstdint>
#include <string>

#include "metad/layout/extent_map.h"
#include "metad/namespace/inode.h"

namespace tierfs::metad {

// What a node keeps of each time that it published bytes of a file, in case rank 0's records are lost. The
// receipts of one era, if none is missing, give the file's contents.
struct Receipt {
  FileId file = kNoFile;
  uint64_t era = 0;     // Rises when the file is emptied, and when its history breaks off.
  uint64_t number = 0;  // From 1 in an era that began with an empty file. Otherwise 0.
  std::string path;
  uint32_t mode = 0;
  uint64_t size = 0;
  Timestamp mtime;
  bool whole = false;  // Every node that wrote to it had closed it, or it was fsynced.
  Extents extents;
};

}  // namespace tierfs::metad
