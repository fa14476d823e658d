#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "metad/layout/layout.h"
#include "metad/layout/receipt.h"
#include "metad/namespace/inode.h"
#include "metad/store/keys.h"

// The values of the store. docs/format.md describes them.

namespace tierfs::metad {

inline constexpr uint64_t kFormatVersion = 3;

// What a state folder was made for.
struct Superblock {
  struct Device {
    std::string dir;
    uint64_t capacity_bytes = 0;
    friend bool operator==(const Device&, const Device&) = default;
  };
  struct Tier {
    std::string name;
    std::vector<Device> devices;
    bool shared = false;
    friend bool operator==(const Tier&, const Tier&) = default;
  };
  std::string backing;
  std::vector<Tier> tiers;
  uint32_t segment_bytes = 0;
  uint64_t token = 0;  // Random. Part of the names of pools and hidden files.
  uint32_t run = 0;    // Counts the daemons that have opened it.
  std::string boot_id;
  uint8_t eviction = 0;  // The rule that ranked the segments.
};

// Something to tell the user, about which nothing is left to do.
struct Notice {
  std::string path;
  std::string message;
};

// What a listing of the backing directory says of a name.
struct ListedEntry {
  std::string name;
  uint64_t ino = 0;
  uint32_t type = 0;
};

// For uint64_t, Superblock, Notice, Inode, Dentry, LayoutHeader, Segment, Piece, Heat, Extent, Receipt and a
// vector of ListedEntry. Decoding any bytes is safe, and fails with EBADMSG unless they are a record.
template <typename Record>
std::string Encode(const Record& record);
template <typename Record>
Result<Record> Decode(std::string_view bytes);

}  // namespace tierfs::metad
