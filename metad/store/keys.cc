#include "metad/store/keys.h"

#include <endian.h>

#include <algorithm>
#include <array>
#include <bit>

namespace tierfs::metad {

std::string KeyOf(Table table, std::initializer_list<uint64_t> numbers) {
  std::string key(1 + (numbers.size() * sizeof(uint64_t)), static_cast<char>(table));
  // Big-endian, so that keys sort by number.
  for (char* at = &key[1]; const uint64_t number : numbers)
    at = std::ranges::copy(std::bit_cast<std::array<char, sizeof number>>(htobe64(number)), at).out;
  return key;
}

std::string DentryKey(const Link& link) { return Key(Table::kDentry, link.parent) + link.name; }

std::string VolumeKey(std::string_view name) { return Key(Table::kVolume).append(name); }

uint64_t KeyNumber(std::string_view key, size_t position) {
  const size_t start = 1 + (position * sizeof(uint64_t));
  if (key.size() < start + sizeof(uint64_t)) return 0;
  uint64_t number = 0;
  for (const char byte : key.substr(start, sizeof(uint64_t)))
    number = (number << 8) | static_cast<uint8_t>(byte);
  return number;
}

}  // namespace tierfs::metad
