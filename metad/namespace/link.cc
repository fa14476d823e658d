#include "metad/namespace/link.h"

#include <fmt/core.h>

namespace tierfs::metad {
namespace {

constexpr std::string_view kHiddenPrefix = ".tierfs-";
constexpr size_t kHiddenDigits = 32;

}  // namespace

bool Link::IsReserved(std::string_view name) {
  return name.size() == kHiddenPrefix.size() + kHiddenDigits && name.starts_with(kHiddenPrefix) &&
         name.find_first_not_of("0123456789abcdef", kHiddenPrefix.size()) == std::string_view::npos;
}

std::string Link::HiddenPrefix(uint64_t volume_token) {
  return fmt::format("{}{:016x}", kHiddenPrefix, volume_token);
}

std::string Link::HiddenName(uint64_t volume_token, uint64_t serial) {
  return fmt::format("{}{:016x}", HiddenPrefix(volume_token), serial);
}

}  // namespace tierfs::metad
