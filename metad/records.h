#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "metad/layout.h"
#include "metad/node.h"
#include "metad/receipt.h"

// Keys and values of the store. docs/format.md describes them.

namespace tierfs::metad {

inline constexpr uint64_t kFormatVersion = 1;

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

// The first byte of a key.
enum class Table : char {
  kAlias = 'a',
  kSlot = 'd',
  kLayout = 'f',
  kHeat = 'h',
  kInode = 'i',
  kNotice = 'm',
  kNode = 'n',
  kPending = 'p',
  kReceipt = 'r',
  kVolume = 'v',
};

std::string Key(Table table);
std::string Key(Table table, uint64_t first);
std::string Key(Table table, uint64_t first, uint64_t second);
std::string Key(Table table, uint64_t first, uint64_t second, uint64_t third);
std::string SlotKey(const Link& link);
std::string VolumeKey(std::string_view name);
// The number at `position` of a key, counting from 0. Zero if the key is too short.
uint64_t KeyNumber(std::string_view key, size_t position);

// For uint64_t, Superblock, Notice, Node, Slot, LayoutHeader, Segment, Piece, Heat, Extent and Receipt.
// Decoding any bytes is safe, and fails with EBADMSG unless they are a record.
template <typename Record>
std::string Encode(const Record& record);
template <typename Record>
Result<Record> Decode(std::string_view bytes);

}  // namespace tierfs::metad
