#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "metad/namespace/inode.h"

// The keys of the store. docs/format.md describes them.

namespace tierfs::metad {

// The first byte of a key.
enum class Table : char {
  kAlias = 'a',
  kDentry = 'd',
  kListing = 'e',
  kLayout = 'f',
  kHeat = 'h',
  kLinked = 'i',
  kLink = 'l',
  kNotice = 'm',
  kInode = 'n',
  kPending = 'p',
  kReceipt = 'r',
  kVolume = 'v',
};

std::string KeyOf(Table table, std::initializer_list<uint64_t> numbers);
std::string Key(Table table, auto... numbers) { return KeyOf(table, {static_cast<uint64_t>(numbers)...}); }
std::string DentryKey(const Link& link);
std::string VolumeKey(std::string_view name);
// The number at `position` of a key, counting from 0. Zero if the key is too short.
uint64_t KeyNumber(std::string_view key, size_t position);

}  // namespace tierfs::metad
