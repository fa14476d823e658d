#include "metad/store/keys.h"

#include <endian.h>

namespace tierfs::metad {
namespace {

// Big-endian, so that keys sort by number.
void Append(std::string& key, uint64_t number) {
  const uint64_t bytes = htobe64(number);
  key.append(reinterpret_cast<const char*>(&bytes), sizeof bytes);
}

}  // namespace

std::string Key(Table table) { return {static_cast<char>(table)}; }

std::string Key(Table table, uint64_t first) {
  std::string key = Key(table);
  Append(key, first);
  return key;
}

std::string Key(Table table, uint64_t first, uint64_t second) {
  std::string key = Key(table, first);
  Append(key, second);
  return key;
}

std::string Key(Table table, uint64_t first, uint64_t second, uint64_t third) {
  std::string key = Key(table, first, second);
  Append(key, third);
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
