#pragma once

#include <string_view>

#include "base/result.h"
#include "cli/config/config.h"

namespace tierfs::cli {

// The two directories of a mount, resolved. They may be the same.
struct Site {
  Path backing;
  Path mountpoint;

  static Result<Site> Of(const Path& backing, const Path& mountpoint);

  // Refuses one directory inside the other, where the daemon would read its own mount.
  [[nodiscard]] Result<> CheckApart() const;
  // Refuses a state or tier folder inside either. `role` names it in the error.
  [[nodiscard]] Result<> CheckOutside(std::string_view role, const Path& folder) const;
};

}  // namespace tierfs::cli
