#pragma once

#include <compare>
#include <cstdint>
#include <string>
#include <string_view>
#include <tuple>

namespace tierfs::metad {

using FileId = uint64_t;
inline constexpr FileId kNoFile = 0;
inline constexpr FileId kRootId = 1;

// Where a directory entry is.
struct Link {
  FileId parent = kNoFile;
  std::string name;
  bool is_hidden = false;  // Follows from the name and the volume. Set in the links of inodes.

  // One of this volume's own names in the backing directory, which programs never see.
  [[nodiscard]] bool hidden() const { return is_hidden; }
  // Whether it has the form of a hidden name, of any volume.
  static bool IsReserved(std::string_view name);
  static std::string HiddenPrefix(uint64_t volume_token);
  static std::string HiddenName(uint64_t volume_token, uint64_t serial);

  friend bool operator==(const Link& a, const Link& b) { return a.parent == b.parent && a.name == b.name; }
  friend auto operator<=>(const Link& a, const Link& b) {
    return std::tie(a.parent, a.name) <=> std::tie(b.parent, b.name);
  }
  template <typename State>
  friend State AbslHashValue(State state, const Link& link) {
    return State::combine(std::move(state), link.parent, link.name);
  }
};

}  // namespace tierfs::metad
